import type { IncomingHttpHeaders } from "node:http";
import type { Socket } from "node:net";
import { HEADER } from "../../protocol/headers.js";
import { NO_CERTIFICATE, type TlsAcceptor } from "../../tls/acceptor.js";
import type { Caller } from "../context.js";
import { type Client, DEADLINE_AND_TRACE } from "../request.js";
import type { Access } from "./access.js";

export type Identified = Client | { refusal: string };

/** Settles who has sent a call, before anything else of it is read. It gives a promise only if a token must be checked. */
export type Identify = (socket: Socket, headers: IncomingHttpHeaders) => Identified | Promise<Identified>;

const OUTSIDERS_HEADERS = [...DEADLINE_AND_TRACE, HEADER.session];

export function createIdentify(access: Access, acceptor: TlsAcceptor | undefined): Identify {
  const takesTokens = access.authenticate !== undefined && access.tls?.config.mode !== "strict";
  return (socket, headers) => {
    const member = (caller: Caller | undefined): Client => ({
      origin: "mesh",
      headers,
      caller,
      address: socket.remoteAddress,
    });
    const holder = acceptor?.client(socket);
    if (holder) {
      return "refusal" in holder ? holder : member(access.callerWithCertificate(holder, headers));
    }

    const withoutCertificate = (caller: Caller | undefined): Identified => {
      if (!acceptor) {
        // Without TLS, nothing tells a member from anyone else.
        return member(caller);
      }
      return caller
        ? { ...member(caller), origin: "outside", acceptedHeaders: OUTSIDERS_HEADERS }
        : { refusal: NO_CERTIFICATE };
    };
    return takesTokens ? access.callerWithToken(headers).then(withoutCertificate) : withoutCertificate(undefined);
  };
}
