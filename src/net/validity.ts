import type { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { codeOf } from "../protocol/errors.js";

type Dates = Pick<X509Certificate, "validFrom" | "validTo">;

const OUT_OF_DATE = new Set<unknown>(["CERT_HAS_EXPIRED", "CERT_NOT_YET_VALID"]);

/** Says what is wrong with a certificate's dates, with the window and our clock, since either may be at fault. */
export function validityProblem({ validFrom, validTo }: Dates, now = Date.now()): string | undefined {
  const from = Date.parse(validFrom);
  const to = Date.parse(validTo);
  if (now >= from && now <= to) {
    return undefined;
  }
  const problem = now > to ? "has expired" : "is not valid yet";
  const iso = (time: number): string => new Date(time).toISOString();
  return `${problem}: it is valid from ${iso(from)} to ${iso(to)}, and the time here is ${iso(now)}`;
}

/** OpenSSL refuses a server for its dates without naming them. This puts them into the error of a socket that is being dialled. */
export function explainDates(socket: Socket): void {
  let dates: Dates | undefined;
  // The certificate must be read first, because Node's own listener closes the connection.
  socket.prependOnceListener("secure", () => {
    const { valid_from, valid_to } = (socket as TLSSocket).getPeerCertificate();
    dates = { validFrom: valid_from, validTo: valid_to };
  });
  socket.prependListener("error", (error) => {
    if (!dates || !OUT_OF_DATE.has(codeOf(error))) {
      return;
    }
    const ofChain = `has a CA that is not valid at ${new Date().toISOString()}, the time here`;
    error.message = `its certificate ${validityProblem(dates) ?? ofChain}`;
  });
}
