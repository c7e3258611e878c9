import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";

export const HAS_OPENSSL = spawnSync("openssl", ["version"]).status === 0;

/** Makes a self-signed certificate for 127.0.0.1 in a scratch folder. */
export function certificate(folder) {
  const [keyPath, certPath] = [folder.path("key.pem"), folder.path("cert.pem")];
  const made = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test " +
    "-addext subjectAltName=IP:127.0.0.1";
  spawnSync("openssl", [...made.split(" "), "-keyout", keyPath, "-out", certPath]);
  const tls = { key: readFileSync(keyPath, "utf8"), cert: readFileSync(certPath, "utf8") };
  return { keyPath, certPath, tls };
}
