// How a map, or an upstream's stream, opens, reads and closes its source.

export { Feed, type FeedListener } from "./_feed.ts";
export { isReadable, markAsOwnStream } from "./_open_reader.ts";
