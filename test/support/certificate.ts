import { execFileSync } from "node:child_process"

/** A new self-signed certificate for these names, such as "DNS:localhost". */
export const certify = (names = "DNS:localhost,IP:127.0.0.1") => {
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -days 1 -subj /CN=test"
  const pem = execFileSync("openssl", [...request.split(" "), "-addext", `subjectAltName=${names}`], {
    encoding: "utf8",
    stdio: ["ignore", "pipe", "ignore"]
  })
  const at = pem.indexOf("-----BEGIN CERTIFICATE")
  return { key: pem.slice(0, at), cert: pem.slice(at) }
}
