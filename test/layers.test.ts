// Imports point only towards the pure layer.
import { expect, it } from "@effect/vitest"
import { globSync, readFileSync } from "node:fs"
import { posix } from "node:path"

const LAYERS = [
  /^(?:Errors|Fields|Policy|Head|Framing|ByteBuffer)\.ts$|^internal\/pure\//,
  /^(?:ByteSource|Body|Message|Encoder)\.ts$|^internal\/streams\//,
  /^(?:Connection|Http1Client|index)\.ts$|^internal\/connections\//,
  /^(?:node|cli)\//
]

/** The lowest layer that may import each outside module. */
const OUTSIDE: Array<[RegExp, number]> = [
  [/^effect\/(?:Data|Function|Option|Pipeable|Result|Types)$/, 0],
  [/^effect\/[A-Z]\w+$/, 1],
  [/^effect\/(?:http|socket)\//, 2],
  [/^(?:node:|@effect\/platform-node-shared\/|effect\/(?:cli|process)\/)/, 3]
]

/** `Fields` converts to Effect's Headers, and `ByteSource.fromSocket` names the type of its argument. */
const EXCEPTIONS = [
  "Fields.ts imports effect/http/Headers",
  "ByteSource.ts imports the types of effect/socket/Socket",
  "internal/streams/source.ts imports the types of effect/socket/Socket"
]

const layerOf = (file: string) => LAYERS.findIndex((pattern) => pattern.test(file))
const files = globSync("**/*.ts", { cwd: "src" }).map((file) => file.replaceAll("\\", "/"))

it("every source file belongs to a layer", () => {
  expect(files.filter((file) => layerOf(file) === -1)).toEqual([])
})

it("no file imports from a later layer", () => {
  const breaches = files.flatMap((file) =>
    [...readFileSync(`src/${file}`, "utf8").matchAll(/^(?:import|export) (type )?[\w\s{},*]*?(?:from )?"(.+)"$/gm)]
      .filter(([, , name]) => {
        const needed = name.startsWith(".")
          ? layerOf(posix.join(posix.dirname(file), name))
          : OUTSIDE.find(([pattern]) => pattern.test(name))?.[1]
        return needed === undefined || needed > layerOf(file)
      })
      .map(([, isType, name]) => `${file} imports ${isType ? "the types of " : ""}${name}`)
  )
  expect(breaches.toSorted()).toEqual(EXCEPTIONS.toSorted())
})
