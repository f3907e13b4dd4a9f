import { existsSync, globSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"

/** The local links, in the HTML under `folder`, whose file or anchor does not exist. Each is given with its page. */
export const brokenLinks = (folder: string): Array<string> => {
  const pages = new Map(
    globSync("**/*.html", { cwd: folder }).map((page) => [join(folder, page), readFileSync(join(folder, page), "utf8")])
  )
  const isBroken = (url: URL) => {
    if (url.protocol !== "file:") return false
    const html = pages.get(fileURLToPath(url))
    if (html === undefined) return !existsSync(url)
    return url.hash !== "" && !html.includes(` id="${decodeURIComponent(url.hash.slice(1))}"`)
  }
  return [...pages].flatMap(([page, html]) =>
    [...html.matchAll(/<\w[^<>]* (?:href|src)="([^"]+)"/g)]
      .filter(([, link]) => isBroken(new URL(link, pathToFileURL(page))))
      .map(([, link]) => `${page.slice(folder.length + 1)}: ${link}`)
  )
}
