let second = Number.NaN
let text = ""

/** RFC 9110 section 5.6.7. Formatting costs more than a small reply, so it is done once a second. */
export const httpDate = (millis: number): string => {
  const now = Math.floor(millis / 1000)
  if (now !== second) text = new Date((second = now) * 1000).toUTCString()
  return text
}
