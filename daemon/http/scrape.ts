import { Counter, Gauge, Registry } from 'prom-client';
import type { z } from 'zod';

export type Labels = Record<string, string | number>;
export type Series = number | [Labels, number][];

/** The metrics of one answer to /metrics. */
export class Scrape {
  readonly registry = new Registry();

  gauge(name: string, help: string, series: Series): void {
    this.#add(Gauge, name, help, series);
  }

  counter(name: string, help: string, series: Series): void {
    this.#add(Counter, `${name}_total`, help, series);
  }

  /** One counter for each key of the schema. */
  counters<Key extends string>(
    prefix: string,
    schema: z.ZodObject<Record<Key, z.ZodType>>,
    sets: [Labels, NoInfer<Record<Key, number>>][],
  ): void {
    for (const key of Object.keys(schema.shape) as Key[]) {
      const name = key.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
      const series = sets.map(([labels, values]): [Labels, number] => [labels, values[key]]);
      this.counter(`${prefix}_${name}`, schema.shape[key].description ?? key, series);
    }
  }

  #add(Kind: typeof Counter | typeof Gauge, name: string, help: string, series: Series): void {
    const points: [Labels, number][] = typeof series === 'number' ? [[{}, series]] : series;
    if (points.length === 0) return;
    const labelNames = Object.keys(points[0][0]);
    const metric = new Kind<string>({ name: `afad_${name}`, help, labelNames, registers: [this.registry] });
    for (const [labels, value] of points) metric.labels(labels).inc(value);
  }
}
