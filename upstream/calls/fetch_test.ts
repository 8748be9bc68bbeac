import { testClient } from "../../tests/_throttling.ts";
import { Upstream } from "../mod.ts";

testClient("fetch", fetch, Upstream);
