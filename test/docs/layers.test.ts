/** The folders of `shared/` import one way, in the order that the architecture page gives. */

import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const SHARED = fileURLToPath(new URL("../../shared", import.meta.url));

/** A folder may import only those on later lines. */
const LAYERS = {
  apex: [
    ["socket", "http"],
    ["services"],
    ["api"],
    ["operations"],
    ["relay"],
    ["rights", "options"],
    ["codec"],
  ],
  core: [["mesh", "audience"], ["mailbox"], ["connection"], ["identity"], ["runtime"], ["values"]],
};

/** Each import within `root`, as the two paths below it. */
function importsIn(root) {
  return readdirSync(root, { recursive: true })
    .filter((file) => file.endsWith(".ts"))
    .flatMap((file) =>
      [...readFileSync(join(root, file), "utf8").matchAll(/from "(\.[^"]+)"/g)].map(([, path]) => [
        file,
        relative(root, join(root, dirname(file), path)),
      ]),
    )
    .filter(([, target]) => !target.startsWith(".."));
}

/** A file that stands beside the folders is in none. */
const folderOf = (path) => /^([^/\\]+)[/\\]/.exec(path)?.[1];

test.for(Object.entries(LAYERS))("the folders of %s import one way", ([name, layers]) => {
  const depthOf = (path) => layers.findIndex((layer) => layer.includes(folderOf(path)));
  const crossing = importsIn(join(SHARED, name)).filter(
    ([file, target]) => folderOf(file) && folderOf(target) && folderOf(file) !== folderOf(target),
  );
  expect(crossing).not.toEqual([]);
  expect(crossing.filter(([file, target]) => depthOf(file) < 0 || depthOf(file) >= depthOf(target))).toEqual(
    [],
  );
});

test("no service imports another", () => {
  const crossing = importsIn(join(SHARED, "apex/services")).filter(
    ([file, target]) => folderOf(file) && folderOf(file) !== folderOf(target),
  );
  expect(crossing).toEqual([]);
});
