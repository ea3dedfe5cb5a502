import { jsonObject } from "../../protocol/schemas/common.js";
import { ADMIN_ROUTES } from "./admin.js";
import { CANARY_ROUTES } from "./canaries.js";
import { EXPLAIN_ROUTES } from "./explain.js";
import { LISTING_ROUTES } from "./listing.js";
import { MACHINE_ROUTES } from "./machines.js";
import { MEMBERSHIP_ROUTES } from "./membership.js";
import { METRICS_ROUTES } from "./metrics.js";
import { openApi } from "./openapi.js";
import { PROXY_ROUTES } from "./proxy.js";
import type { Routes } from "./route.js";
import { SERVICE_ROUTES } from "./service.js";
import { TRACE_ROUTES } from "./traces.js";

/** Every route of the registry. Where two paths match a request, the earlier one serves it. */
export const ROUTES: Routes = {
  ...SERVICE_ROUTES,
  ...METRICS_ROUTES,
  ...MEMBERSHIP_ROUTES,
  ...LISTING_ROUTES,
  ...CANARY_ROUTES,
  ...PROXY_ROUTES,
  ...EXPLAIN_ROUTES,
  ...TRACE_ROUTES,
  ...ADMIN_ROUTES,
  ...MACHINE_ROUTES,
  "GET /openapi.json": {
    summary: "This document.",
    replies: { 200: jsonObject },
    handle: (c) => c.json(openApi(ROUTES)),
  },
};
