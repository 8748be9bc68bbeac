// These clients have `Response` classes of their own.

import { Upstream } from "@belay/concurrent";
import nodeFetch from "node-fetch";
import { fetch } from "undici";
import { testClient } from "./tests/_throttling.js";

testClient("undici", fetch, Upstream);
testClient("node-fetch", nodeFetch, Upstream);
