import { loadLab } from '../../../src/index.js';
import { UsageError } from '../../errors.js';
import { table } from '../output.js';
import { ProgressBar } from '../progress.js';
import { checkDestinations, deliver, type ReportOptions, seedOf } from './reports.js';

/** Breaks a note at spaces, into indented lines of at most 100 characters. */
function wrap(text: string): string[] {
  return (text.match(/\S.{0,97}(?=\s|$)/g) ?? []).map((line) => `  ${line}`);
}

export async function experiment(given: string, options: ReportOptions): Promise<void> {
  const lab = await loadLab();
  const name = given.trim().toLowerCase();
  const chosen = lab.EXPERIMENTS.get(name);
  if (chosen === undefined) {
    const names = [...lab.EXPERIMENTS.keys()].join(', ');
    throw new UsageError(`there is no experiment ${JSON.stringify(given)}; the experiments are: ${names}`);
  }
  const seed = seedOf(options);
  checkDestinations(options);
  const bar = new ProgressBar('experiment');
  const result = await lab
    .runExperiment(name, chosen, seed, (done) => bar.update(done))
    .finally(() => bar.end());
  deliver(options, result, {
    table: () => [
      result.source,
      ...result.sections.flatMap(({ title, notes }) => [
        '',
        title,
        ...table(lab.claimRows(result, title), [1, 2]).map((line) => `  ${line}`),
        ...notes.flatMap(wrap),
      ]),
    ],
    csv: () => lab.experimentCsv(result),
    html: () => lab.experimentHtml(result),
  });
}
