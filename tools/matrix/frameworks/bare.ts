// This is only compiled. No other package loads Node's types here, so ours must.

import { httpService } from "@belay/concurrent/service/http";

// @ts-expect-error: this shows that the request is not `any`.
httpService((request) => request.missing, { port: 0 });
