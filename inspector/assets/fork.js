// The button that forks a run, which both tabs of the panel have.

import { features, link, post, sessionPath } from "./api.js";
import { icon } from "./dom.js";
import { actionButton } from "./widgets.js";

// forkButton makes a button that forks a tape's run at an event, and opens the fork. It returns undefined if the server
// cannot fork, or the session has no run.
export function forkButton(tape, event) {
  if (!features.fork || !tape.status) return undefined;

  async function fork() {
    const { sessionId } = await post(sessionPath(tape.session, "fork"), { position: event.position });
    location.hash = link({ session: sessionId });
  }
  const title = "Make a new, paused run that stands here";
  return actionButton("button.small.fork", { title }, fork, icon("fork"), "Fork here");
}
