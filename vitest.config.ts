import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url))

export default defineConfig({
  resolve: { alias: { "effect-http1/node": source("node/index.ts"), "effect-http1": source("index.ts") } },
  test: { include: ["test/**/*.test.ts"], testTimeout: 30_000 }
})
