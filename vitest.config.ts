import { configDefaults, defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** Left to `npm run test:long`, to keep CI short. */
const LONG = [
  'test/**/*.long.test.ts',
  'test/bench/*',
  'test/lab/experiment.test.ts',
  'test/package/block-devices.test.ts',
];

/** Vitest starts with the largest files, which would leave these to run alone at the end. */
const SLOW = /test\/(guest|sim|clients)\//;

class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isSlow = ({ moduleId }: TestSpecification): number => Number(SLOW.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isSlow(b) - isSlow(a));
  }
}

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: [...configDefaults.exclude, ...(process.env.AFAD_TEST_LONG ? [] : LONG)],
    sequence: { sequencer: SlowFirst },
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/setup.ts',
    // These only end a test that hangs: a loaded two-core machine must stay far below them.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    // The default leaves a core free, which on two cores would run the files one by one.
    maxWorkers: '100%',
  },
});
