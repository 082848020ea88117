import { test } from "../support/blackbox.ts";
import { expectCarried, LIMIT } from "./wos-files.ts";

test("a FILE triplet carries a file of 100 MiB", ({ world }) => expectCarried(world, LIMIT));
