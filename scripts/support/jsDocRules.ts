// What the JSDoc of the public modules must hold:
// - A module has a description and `@since`. An export has those and `@category`.
// - A function or another value has an example, which scripts/docs.ts runs. Errors and their Schemas need none.
// - A member has a description, and an option says "Default:".
// - A name such as `Body.text`, in backticks, exists. It becomes a link.
import {
  type Comment,
  type CommentDisplayPart,
  type DeclarationReflection,
  type ProjectReflection,
  type Reflection,
  ReflectionKind
} from "./typedoc.ts"

const EXAMPLE = /^\*\*Example\*\* \(.+\)\n\n```ts\n/m

const modulesOf = (project: ProjectReflection) => project.getChildrenByKind(ReflectionKind.Module)

/** The comment of a function is on its first signature. */
const commentOf = (item: DeclarationReflection): Comment | undefined =>
  item.comment?.summary.length ? item.comment : (item.signatures?.[0].comment ?? item.comment)

const textOf = (item: DeclarationReflection) =>
  commentOf(item)
    ?.summary.map(({ text }) => text)
    .join("") ?? ""

const isDescribed = (item: DeclarationReflection) => textOf(item).split(EXAMPLE)[0].trim() !== ""

const hasSince = (item: DeclarationReflection) =>
  /^\d+\.\d+\.\d+$/.test(commentOf(item)?.getTag("@since")?.content[0]?.text ?? "")

/** TypeDoc puts what has no `@category` in a default one, and the project's own are in lower case, as Effect's are. */
const categoryOf = (item: Reflection) =>
  (item.parent as DeclarationReflection | undefined)?.categories?.find(
    ({ children, title }) => /^[a-z]/.test(title) && children.includes(item as DeclarationReflection)
  )?.title

const needsExample = (item: DeclarationReflection) =>
  item.kindOf([ReflectionKind.Function, ReflectionKind.Variable]) && item.parent!.name !== "ErrorSchema"

const ancestorsOf = (item: Reflection): Array<Reflection> =>
  item.parent === undefined ? [] : [item.parent, ...ancestorsOf(item.parent)]

/** An optional member of a parameter's type, or of an interface of options. */
const isOption = (member: DeclarationReflection) =>
  member.flags.isOptional &&
  ancestorsOf(member).some(
    (owner) =>
      owner.kindOf(ReflectionKind.Parameter) || owner.name.endsWith("Options") || categoryOf(owner) === "options"
  )

const lacks = (item: Reflection, needs: Record<string, boolean>) =>
  Object.keys(needs).flatMap((need) =>
    needs[need] ? [] : [`${item.getFriendlyFullName().replaceAll(".__type", "")} lacks ${need}`]
  )

/** One sentence for each thing that is missing. */
export const faultsOf = (project: ProjectReflection): Array<string> => {
  const modules = modulesOf(project)
  const members = project.getReflectionsByKind(
    ReflectionKind.Property | ReflectionKind.Method
  ) as Array<DeclarationReflection>
  return [
    ...modules.flatMap((module) => lacks(module, { "a description": isDescribed(module), "@since": hasSince(module) })),
    ...modules
      .flatMap((module) => module.children ?? [])
      .flatMap((item) =>
        lacks(item, {
          "a description": isDescribed(item),
          "@category": categoryOf(item) !== undefined,
          "@since": hasSince(item),
          "an example": !needsExample(item) || EXAMPLE.test(textOf(item))
        })
      ),
    ...members
      .filter(({ name }) => name !== "_tag")
      .flatMap((member) =>
        lacks(member, {
          "a description": isDescribed(member),
          "a default": !isOption(member) || /\bDefault:\s\S/.test(textOf(member))
        })
      )
  ]
}

/**
 * Turns each `Module.name` in a comment into a link, and so each bare name of an error or of a type in the same
 * module. An editor shows these as plain code. Returns a sentence for each `Module.name` that does not exist.
 */
export const linkNames = (project: ProjectReflection): Array<string> => {
  const modules = new Map(modulesOf(project).map((module) => [module.name, module]))
  const exported = (module: Reflection | undefined, name: string) =>
    (module as DeclarationReflection | undefined)?.children?.find((child) => child.name === name)
  const unknown = new Set<string>()

  const link = (part: CommentDisplayPart, owner: Reflection): CommentDisplayPart => {
    const [, first, second] = (part.kind === "code" && /^`([A-Z]\w+)(?:\.(\w+))?`$/.exec(part.text)) || []
    if (first === undefined) return part
    const home = [owner, ...ancestorsOf(owner)].find((item) => item.kindOf(ReflectionKind.Module))
    const target = second
      ? exported(modules.get(first), second)
      : (exported(modules.get("Errors"), first) ?? exported(home, first) ?? modules.get(first))
    if (target !== undefined) return { kind: "inline-tag", tag: "@linkcode", text: part.text.slice(1, -1), target }
    if (modules.has(first)) unknown.add(`${part.text} does not exist`)
    return part
  }

  for (const owner of Object.values(project.reflections)) {
    if (owner.comment) owner.comment.summary = owner.comment.summary.map((part) => link(part, owner))
  }
  return [...unknown]
}
