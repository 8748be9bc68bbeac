// A relay on loopback between a client and Redis, for the faults of a network.

import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * Passes each new connection on to the relay's `port`. Its `fateOf`, if it has one, is
 * given what the client sends, and may drop the connection by giving "command lost" or
 * "reply lost".
 */
export async function startRelay(port) {
  const server = createServer((client) => {
    const redis = connect(relay.port, "127.0.0.1");
    const close = () => [client, redis].forEach((end) => end.destroy());
    const drop = () => (relay.drops++, close());
    let fate;
    client.on("data", (data) => {
      fate ??= relay.fateOf?.(data);
      if (fate === "command lost") drop();
      else redis.write(data);
    });
    redis.on("data", (data) => fate ? drop() : client.write(data));
    for (const end of [client, redis]) {
      end.setNoDelay(true).on("error", close).on("close", close);
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const relay = {
    port,
    drops: 0,
    url: `redis://127.0.0.1:${server.address().port}`,
    close: () => once(server.close(), "close"),
  };
  return relay;
}
