import { Buffer } from "node:buffer";

/** After the mark: the payload's length (2 bytes) and whether it is the last. */
export const FRAME_HEADER = 3;

/**
 * Picks messages out of a stream that also carries whatever a module prints.
 *
 * A message comes in frames, each small enough for one atomic write to a pipe
 * and each headed by a random mark, so no other output can split or fake one.
 */
export class FrameReader {
  readonly #mark: Uint8Array;
  readonly #onMessage: (message: Uint8Array) => void;
  readonly #onOutput: (bytes: Uint8Array) => void;
  #rest: Uint8Array = new Uint8Array();
  #parts: Uint8Array[] = [];

  constructor(
    mark: Uint8Array,
    onMessage: (message: Uint8Array) => void,
    onOutput: (bytes: Uint8Array) => void,
  ) {
    this.#mark = mark;
    this.#onMessage = onMessage;
    this.#onOutput = onOutput;
  }

  /** Takes the next bytes of the stream. The caller may then reuse `chunk`. */
  push(chunk: Uint8Array): void {
    let bytes = this.#rest.length ? Buffer.concat([this.#rest, chunk]) : chunk;
    while (bytes.length > 0) {
      const start = this.#findMark(bytes);
      if (start > 0) this.#onOutput(bytes.subarray(0, start));
      bytes = bytes.subarray(start);
      const body = this.#mark.length + FRAME_HEADER;
      if (bytes.length < body) break;
      const end = body + (bytes[body - 3]! << 8 | bytes[body - 2]!);
      if (bytes.length < end) break;
      const part = bytes.subarray(body, end);
      if (!bytes[body - 1]) this.#parts.push(new Uint8Array(part));
      else if (this.#parts.length === 0) this.#onMessage(part);
      else this.#onMessage(Buffer.concat([...this.#parts.splice(0), part]));
      bytes = bytes.subarray(end);
    }
    this.#rest = new Uint8Array(bytes);
  }

  /** Returns where the mark starts, even if `bytes` ends inside it, or else the length. */
  #findMark(bytes: Uint8Array): number {
    const mark = this.#mark;
    for (let at = -1; (at = bytes.indexOf(mark[0]!, at + 1)) >= 0;) {
      if (mark.every((byte, i) => (bytes[at + i] ?? byte) === byte)) return at;
    }
    return bytes.length;
  }
}
