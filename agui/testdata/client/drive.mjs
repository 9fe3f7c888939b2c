// Drives the real AG-UI client for the Go tests: one run for each line of JSON that
// it reads, and one line of JSON on what the client made of it.
import { createInterface } from "node:readline";
import { HttpAgent } from "@ag-ui/client";

// The client only warns of fields that it strips and of patches that do not apply.
let warnings = [];
console.warn = (...words) => warnings.push(words.join(" "));
console.error = () => {}; // repeats the error that the run throws

const agents = new Map();

function agentFor({ thread, url, recorded }) {
  if (recorded !== undefined) {
    const headers = { "Content-Type": "text/event-stream" };
    return new HttpAgent({ url: "recorded:", fetch: async () => new Response(recorded, { headers }) });
  }
  if (!agents.has(thread)) agents.set(thread, new HttpAgent({ threadId: thread, url }));
  return Object.assign(agents.get(thread), { url });
}

async function run(order) {
  const agent = agentFor(order);
  const report = { events: [], warnings: (warnings = []) };
  if (order.say) agent.addMessage({ id: `user-${agent.messages.length}`, role: "user", content: order.say });
  try {
    const { result } = await agent.runAgent(
      { runId: order.runId, resume: order.resume },
      {
        onEvent({ event }) {
          report.events.push(event);
          if (order.abortAt && event.delta === order.abortAt) agent.abortRun();
        },
        onRunFinishedEvent({ pendingToolCallIds }) {
          report.pendingCalls = pendingToolCallIds;
        },
      },
    );
    report.result = result;
  } catch (error) {
    report.error = String(error);
  }
  return { ...report, messages: agent.messages, state: agent.state, interrupts: agent.pendingInterrupts };
}

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await run(JSON.parse(line))));
}
