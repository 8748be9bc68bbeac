import assert from "node:assert/strict";
import {
  ConcurrencyLimiter,
  microtaskExecutor,
  SettableFuture,
  sleep,
  transform,
  transformAsync,
  watchTasks,
} from "@belay/concurrent";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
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

Deno.test("a watch's reports become a histogram, and spans under the right request", async () => {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(exporter)],
  });
  provider.register();
  const reader = new class extends MetricReader {
    onForceFlush() {}
    onShutdown() {}
  }();
  const meters = new MeterProvider({ readers: [reader] });
  const tracer = provider.getTracer("test");
  const meter = meters.getMeter("test");

  // The manual shows these lines.
  const waits = meter.createHistogram("task.wait", { unit: "ms" });
  const watch = watchTasks(({ kind, label, outcome, waited, ran }) => {
    const attributes = { kind, label, outcome };
    waits.record(waited, attributes);
    const startTime = Date.now() - waited - ran;
    tracer.startSpan(label, { attributes, startTime }).end();
  });

  const limiter = new ConcurrencyLimiter(1);
  await Promise.all(
    ["a", "b"].map((id) =>
      tracer.startActiveSpan(
        id,
        (span) =>
          limiter.run(() => sleep(30), { label: `query of ${id}` }).finally(
            () => span.end(),
          ),
      )
    ),
  );
  watch.stop();
  await provider.forceFlush();

  const spans = new Map(
    exporter.getFinishedSpans().map((span) => [span.name, span]),
  );
  for (const id of ["a", "b"]) {
    const { parentSpanContext, duration: [seconds, nanos] } = spans.get(
      `query of ${id}`,
    );
    assert.equal(parentSpanContext.spanId, spans.get(id).spanContext().spanId);
    assert.ok(1e3 * seconds + nanos / 1e6 >= (id === "a" ? 25 : 55));
  }
  const { resourceMetrics } = await reader.collect();
  const points = resourceMetrics.scopeMetrics[0].metrics[0].dataPoints;
  assert.deepEqual(
    points.map((
      { attributes, value },
    ) => [attributes.label, attributes.outcome, value.count]),
    [
      ["query of a", "succeeded", 1],
      ["query of b", "succeeded", 1],
    ],
  );
  assert.ok(points[1].value.sum >= 25);
  await Promise.all([provider.shutdown(), meters.shutdown()]);
});
