/** The library's own streams, each with its place in a pipeline if it is a map's. */
export const ownStreams: WeakMap<object, object | undefined> = new WeakMap();
