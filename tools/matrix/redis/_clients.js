// The clients that the manual names, each with its default settings.

import { Redis } from "ioredis";
import { createClient } from "redis";

/** Gives the `send` of a client of any version of ioredis, and what closes it. */
export async function connectIoredis(client) {
  await client.on("error", () => {}).ping();
  return [([name, ...args]) => client.call(name, ...args), () => client.quit()];
}

/** Each connects, and gives its `send` and what closes it. */
export const CLIENTS = {
  ioredis: (url) => connectIoredis(new Redis(url)),
  async redis(url) {
    const client = await createClient({ url }).on("error", () => {}).connect();
    return [(command) => client.sendCommand(command), () => client.close()];
  },
  ...globalThis.Bun && {
    async "Bun's own client"(url) {
      const client = new globalThis.Bun.RedisClient(url);
      await client.connect();
      return [
        ([name, ...args]) => client.send(name, args),
        // Its `close` drops the commands that it has yet to write.
        () => client.ping().then(() => client.close()),
      ];
    },
  },
};
