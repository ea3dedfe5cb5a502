import { portOf, unbracket } from "../protocol/addresses.js";
import { codeOf, messageOf } from "../protocol/errors.js";
import { NetworkError } from "./exchange.js";

// Tells a connection that failed over TLS from one that nobody answered.

export interface TlsFailure {
  /** Completes "The server at that address …". */
  problem: string;
  hint: string;
}

const WRONG_PEER = "CERT_WRONG_PEER";
const PROBE_MS = 1000;

/** The codes of OpenSSL and Node. */
const UNKNOWN_ISSUER =
  /^(DEPTH_ZERO_SELF_SIGNED_CERT|SELF_SIGNED_CERT_IN_CHAIN|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_(SIGNATURE_FAILURE|UNTRUSTED))/;
const BAD_CERTIFICATE = /^(CERT_|INVALID_(CA|PURPOSE)$|PATH_LENGTH_EXCEEDED$|ERR_TLS_CERT_ALTNAME)/;
const ALERT = /ERR_SSL_\w*ALERT_(\w*CERTIFICATE\w*|UNKNOWN_CA|HANDSHAKE_FAILURE)/;
const NOT_TLS = /wrong version number|packet length too long/;

const HOW_TO_JOIN =
  "To add this machine to that mesh, run `meshctl invite` on the registry's machine, and then here the `meshctl join` line that it prints.";

/** For a certificate that is sound, but not that of the peer that was dialled. */
export function wrongPeer(message: string): Error {
  return Object.assign(new Error(message), { code: WRONG_PEER });
}

/** Undefined if the request to `url` failed for a reason other than TLS. */
export async function diagnoseTls(url: string, error: unknown): Promise<TlsFailure | undefined> {
  const code = String(codeOf(error instanceof NetworkError ? error.cause : error));
  const message = messageOf(error);
  if (UNKNOWN_ISSUER.test(code)) {
    return {
      problem: `has a certificate from a CA that is not trusted here (${message})`,
      hint: `${HOW_TO_JOIN} With certificates of your own, name its CA in MCP_MESH_TLS_CA.`,
    };
  }
  if (BAD_CERTIFICATE.test(code)) {
    return {
      problem: `cannot be trusted: ${message}`,
      hint: "Check the address, the MCP_MESH_TLS_* settings on both sides, and both clocks.",
    };
  }
  const [, alert] = ALERT.exec(code) ?? [];
  if (alert) {
    return {
      problem: `did not accept this side's certificate (${alert.toLowerCase().replaceAll("_", " ")})`,
      hint: "Check MCP_MESH_TLS_CERT, and that the server trusts its CA.",
    };
  }
  if (NOT_TLS.test(message)) {
    return {
      problem: "does not speak TLS",
      hint: "A mesh is on TLS as a whole. Start that mesh with --tls-auto, or if it is meant to be plain, leave TLS off here.",
    };
  }
  if (code === "ECONNRESET" && url.startsWith("http:") && (await speaksTls(new URL(url)))) {
    return { problem: "speaks only TLS, and there is no certificate for it here", hint: HOW_TO_JOIN };
  }
  return undefined;
}

/** A TLS server hangs up on plain HTTP without a word, just as a server that crashes does. */
function speaksTls(url: URL): Promise<boolean> {
  const { connect } = process.getBuiltinModule("node:tls");
  const address = { host: unbracket(url.hostname), port: portOf(url) };
  return new Promise((resolve) => {
    const finish = (answer: boolean): void => {
      socket.destroy();
      resolve(answer);
    };
    // Nothing is sent on this connection, so whose certificate it is does not matter.
    const socket = connect({ ...address, rejectUnauthorized: false, timeout: PROBE_MS }, () => finish(true));
    socket.on("error", () => finish(false)).on("timeout", () => finish(false));
  });
}
