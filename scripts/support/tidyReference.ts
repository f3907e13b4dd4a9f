// Reshapes what TypeDoc has read, where its pages would show how a type is built rather than how it is used.
import { basename } from "node:path"
import { type DeclarationReflection, type ProjectReflection, ReflectionKind } from "./typedoc.ts"

/** The member that brands a type, and those that every error has. */
const NOISE = new Set(["[TypeId]", "constructor", "message"])

/** A dual function is declared as a constant with call signatures. */
const showAsFunction = (variable: DeclarationReflection) => {
  const signatures = variable.type?.type === "reflection" ? variable.type.declaration.signatures : undefined
  if (signatures === undefined) return
  for (const signature of signatures) Object.assign(signature, { name: variable.name, parent: variable })
  Object.assign(variable, { kind: ReflectionKind.Function, signatures, type: undefined })
}

export const tidy = (project: ProjectReflection) => {
  const all = (kind: ReflectionKind) => project.getReflectionsByKind(kind) as Array<DeclarationReflection>
  for (const module of all(ReflectionKind.Module)) module.name = basename(module.name)
  for (const member of all(ReflectionKind.SomeMember | ReflectionKind.Constructor)) {
    if (NOISE.has(member.name)) project.removeReflection(member)
  }
  // The base of an error class only repeats its members.
  for (const error of all(ReflectionKind.Class)) {
    for (const base of error.extendedTypes ?? []) project.removeTypeReflections(base)
    error.extendedTypes = undefined
    for (const member of error.children ?? []) member.inheritedFrom = undefined
  }
  for (const variable of all(ReflectionKind.Variable)) {
    variable.defaultValue = undefined
    showAsFunction(variable)
  }
  for (const { type } of all(ReflectionKind.Property | ReflectionKind.Parameter)) {
    if (type?.type === "reference" && type.name === "Input" && type.symbolId?.packagePath.includes("Duration")) {
      type.name = "Duration.Input"
    }
  }
}
