import { expect, onTestFinished, test, vi } from "vitest";
import { jsonLog } from "../../shared/aws/log.ts";
import { EmbeddedMetrics, LATE_TIMER_MS } from "../../shared/aws/metrics.ts";
import { MINUTE } from "../../shared/core/limits.ts";

function instance() {
  const clock = { time: 0, now: () => clock.time };
  const lines = [];
  return {
    clock,
    lines,
    metrics: new EmbeddedMetrics("example.com", clock, (line) => lines.push(JSON.parse(line))),
  };
}

test.each([10, 100_000])("%i messages in five minutes make six lines that add up", (messages) => {
  const { clock, lines, metrics } = instance();
  for (let sent = 0; sent <= messages; sent++) {
    clock.time = (5 * MINUTE * sent) / messages;
    metrics.count("Accepted", 2);
  }
  expect(lines).toHaveLength(6);
  expect(lines.reduce((sum, line) => sum + line.Accepted, 0)).toBe(2 * (messages + 1));
});

test("a late timer is written at once, in the embedded format, and a thousand more add no line", () => {
  const { clock, lines, metrics } = instance();
  metrics.timerLateness(3);
  clock.time = 10;
  metrics.count("Expired", 4);
  metrics.count("Refused", 0);
  metrics.timerLateness(LATE_TIMER_MS);
  for (let more = 1000; more > 0; more--) metrics.timerLateness(LATE_TIMER_MS + more);
  const Metrics = [
    { Name: "Expired", Unit: "Count" },
    { Name: "TimerLateness", Unit: "Milliseconds" },
  ];
  expect(lines.slice(1)).toEqual([
    {
      _aws: {
        Timestamp: 10,
        CloudWatchMetrics: [{ Namespace: "apex-wos", Dimensions: [["Domain"]], Metrics }],
      },
      Domain: "example.com",
      Expired: 4,
      TimerLateness: LATE_TIMER_MS,
    },
  ]);
  clock.time += MINUTE;
  metrics.timerLateness(1);
  expect(lines[2].TimerLateness).toBe(LATE_TIMER_MS + 1000);
});

test("an error is logged with its causes, and without what they quote or carry", async () => {
  const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  const unparsed = await Promise.resolve("secret")
    .then(JSON.parse)
    .catch((error) => error);
  const cause = Object.assign(new Error(`refused awt_${"x".repeat(43)}`, { cause: unparsed }), {
    Item: "secret",
  });
  jsonLog().error("failed", { error: new Error("cannot dial", { cause }) });
  const [[line]] = write.mock.calls;
  expect(JSON.parse(line).error).toMatchObject({
    message: "cannot dial",
    frames: expect.arrayContaining([expect.stringContaining("metrics.test.ts")]),
    cause: { message: "refused [token]", cause: { name: "SyntaxError" } },
  });
  expect(line).not.toMatch(/secret|awt_/);
});

test.for([
  [undefined, ["INFO", "WARN", "ERROR"]],
  ["DEBUG", ["DEBUG", "INFO", "WARN", "ERROR"]],
  ["ERROR", ["ERROR"]],
])("at the level %s, the log has lines of %j that Lambda can filter", ([level, written]) => {
  const lines = [];
  for (const stream of [process.stdout, process.stderr]) {
    const write = vi.spyOn(stream, "write").mockImplementation((line) => lines.push(line) > 0);
    onTestFinished(() => write.mockRestore());
  }
  const log = jsonLog({ AWS_LAMBDA_LOG_LEVEL: level, APEX_WOS_FUNCTION: "apex" });
  for (const write of Object.values(log)) write("stored", { mailbox: "a\nb", level: "mine" });
  const timestamp = expect.stringMatching(/^\d{4}-.*Z$/);
  expect(lines.map((line) => JSON.parse(line))).toEqual(
    written.map((level) => ({ level, message: "stored", timestamp, service: "apex", mailbox: "a\nb" })),
  );
  for (const line of lines) expect(line).toMatch(/^[^\n]*\n$/);
});
