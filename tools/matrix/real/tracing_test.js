import assert from "node:assert/strict";
import {
  ConcurrencyLimiter,
  microtaskExecutor,
  SettableFuture,
  transform,
  transformAsync,
} from "@belay/concurrent";
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-node";

Deno.test("with OpenTelemetry, each span is under its own request's", async () => {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(exporter)],
  });
  provider.register();
  const tracer = provider.getTracer("test");
  const shared = new SettableFuture();
  const limiter = new ConcurrencyLimiter(1);

  const request = (id) =>
    tracer.startActiveSpan(id, async (span) => {
      const work = () => tracer.startSpan(`work of ${id}`).end();
      shared.addListener(work);
      await Promise.all([
        transform(shared, work),
        transformAsync(shared, () =>
          Promise.resolve(work()), microtaskExecutor()),
        limiter.run(() => (work(), shared)),
      ]);
      span.end();
    });
  const requests = ["a", "b"].map(request);
  tracer.startActiveSpan("stranger", (span) => (shared.set(), span.end()));
  await Promise.all(requests);
  await provider.forceFlush();

  const spans = exporter.getFinishedSpans();
  const nameOf = (id) =>
    spans.find((span) => span.spanContext().spanId === id)?.name;
  assert.deepEqual(
    spans.filter(({ name }) => name.startsWith("work"))
      .map((span) =>
        `${span.name} under ${nameOf(span.parentSpanContext?.spanId)}`
      ).sort(),
    [
      ...Array(4).fill("work of a under a"),
      ...Array(4).fill("work of b under b"),
    ],
  );
  await provider.shutdown();
});
