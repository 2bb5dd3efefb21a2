import { TypeormInstrumentation } from '@opentelemetry/instrumentation-typeorm';
import { InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { afterThisTest, open, stored } from '../support/database';
import { blanks, sequenced } from '../support/models';

test("OpenTelemetry's instrumentation traces a numbered save", async () => {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const instrumentation = new TypeormInstrumentation({ enabled: false });
  instrumentation.setTracerProvider(provider);
  // Jest has a module loader of its own, so the patches are applied by hand.
  for (const { name, patch, unpatch } of instrumentation.init().files) {
    const exported = jest.requireActual(name.replace(/\.js$/, ''));
    patch(exported);
    afterThisTest(() => unpatch(exported));
  }
  const Item = sequenced({ assign: 'commit' });
  const db = await open([Item]);
  await db.transaction((manager) => manager.save(Item, blanks(2)));
  await db.manager.insert(Item, {});
  expect(await stored(db, Item)).toEqual([1, 2, 3]);
  await provider.forceFlush();
  expect(exporter.getFinishedSpans().map(({ name }) => name)).toEqual(
    expect.arrayContaining([expect.stringMatching(/save/i), expect.stringMatching(/insert/i)]),
  );
});
