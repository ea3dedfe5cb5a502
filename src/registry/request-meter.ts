import type { RequestListener } from "node:http";
import { Histogram } from "../system/metrics.js";

/** A fixed list, because a label for every path that a client makes up would grow without bound. */
const ROUTES = ["heartbeat", "agents", "events", "proxy", "trace", "admin", "health", "metrics"];

interface RouteMeter {
  latency: Histogram;
  /** By HTTP status. */
  answers: Map<number, number>;
}

/** Counts and times the registry's requests, by the first part of their path. */
export class RequestMeter {
  readonly routes = new Map<string, RouteMeter>(
    [...ROUTES, "other"].map((route) => [route, { latency: new Histogram(), answers: new Map() }]),
  );

  around(handle: RequestListener): RequestListener {
    return (request, response) => {
      const began = performance.now();
      const [, route = ""] = /^\/(\w+)/.exec(request.url ?? "") ?? [];
      // A watch stream lasts as long as its agent, and has a gauge instead.
      const meter = route === "watch" ? undefined : (this.routes.get(route) ?? this.routes.get("other"));
      if (meter) {
        response.on("finish", () => {
          meter.latency.observe((performance.now() - began) / 1000);
          meter.answers.set(response.statusCode, (meter.answers.get(response.statusCode) ?? 0) + 1);
        });
      }
      handle(request, response);
    };
  }
}
