import { api } from "./api.js";

const POLL_MS = 1000;

/** Reports the state of the mesh for as long as the page is open. A hidden tab asks nothing. */
export async function watchMesh(onMesh, onFailure) {
  for (;;) {
    if (!document.hidden) {
      await api("mesh").then(onMesh, onFailure).catch(reportError);
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}
