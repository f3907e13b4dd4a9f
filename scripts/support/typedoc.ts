// TypeDoc needs the compiler API, which TypeScript 7 lacks, so it is installed in scripts/tools beside TypeScript 5.9.
export * from "../tools/node_modules/typedoc/dist/index.js"
