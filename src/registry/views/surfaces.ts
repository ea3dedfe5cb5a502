import type { Registration } from "../../protocol/registration.js";
import type { Member } from "../directory/member.js";

type Surface = NonNullable<Registration["surfaces"]>[number];

/** An agent's A2A skills with their public addresses, which only the registry's prefix decides. */
export function surfacesOf({ surfaces }: Registration, prefix: string | undefined): Surface[] | undefined {
  return surfaces?.map((surface) => {
    const url = prefix && `${prefix}/${surface.path.replace(/^\//, "")}`;
    const card = url && `${url.replace(/\/$/, "")}/.well-known/agent.json`;
    return { ...surface, public_url: url, agent_card_url: card };
  });
}

/** The A2A skills of the healthy agents, for `GET /a2a/agents`. */
export function listSurfaces(members: Iterable<Member>, prefix: string | undefined): Surface[] {
  return [...members]
    .filter(({ healthy }) => healthy)
    .flatMap(({ id, name, record }) =>
      (surfacesOf(record.registration, prefix) ?? []).map((surface) => ({
        ...surface,
        agent_id: id,
        agent_name: name,
      })),
    );
}
