// Turns policy.js into policy.wasm. `scef policy build` runs this in the project's folder.

import { readFile, readdir, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import process from "node:process";

import { componentize } from "@bytecodealliance/componentize-js";

/** @param {string} path */
const read = (path) => readFile(path, "utf8");

/**
 * The project's world, with the host's package nested after it. It is passed as one text because
 * componentize-js cannot read a WIT folder under Node 20.
 */
async function world() {
  const names = (await readdir(".scef/wit")).filter((file) => file.endsWith(".wit")).sort();
  const files = await Promise.all(names.map((file) => read(`.scef/wit/${file}`)));
  const declaration = /^package (\S+);$/gm;
  const [[, name]] = files[0].matchAll(declaration);
  const items = files.join("\n").replace(declaration, "");
  return `${await read("world.wit")}\npackage ${name} {\n${items}\n}\n`;
}

try {
  /** @type {Parameters<typeof componentize>[2] & { witWorld: string }} */
  const options = {
    sourcePath: resolve("policy.js"),
    witWorld: await world(),
    worldName: "plugin",
    // Each of these would import WASI, which the host does not offer.
    disableFeatures: ["stdio", "random", "clocks", "http", "fetch-event"],
  };
  const { component } = await componentize(options);
  await writeFile("policy.wasm", component);
} catch (error) {
  // The message says what is wrong with the policy. The stack is only the toolchain's.
  process.stderr.write(`${error instanceof Error ? error.message : error}\n`);
  process.exitCode = 1;
}
