import { configDefaults, defineConfig } from 'vitest/config';

/** Left to `npm run test:long`, to keep CI short. */
const LONG = [
  'test/**/*.long.test.ts',
  'test/bench/*',
  'test/lab/experiment.test.ts',
  'test/package/block-devices.test.ts',
];

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: [...configDefaults.exclude, ...(process.env.AFAD_TEST_LONG ? [] : LONG)],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/setup.ts',
    // These only end a test that hangs: a loaded two-core machine must stay far below them.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    // The default leaves a core free, which on two cores would run the files one by one.
    maxWorkers: '100%',
  },
});
