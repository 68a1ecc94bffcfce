import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ROOT } from './support/daemon.js';
import { Child, onCleanUp, run, temporaryDirectory } from './support/processes.js';

describe('where the tools cannot be installed, the set-up', () => {
  // With an empty PATH there is neither fio nor apt-get.
  const setUp = (env: NodeJS.ProcessEnv) =>
    run(process.execPath, [join(ROOT, 'scripts/setup.js'), 'tools'], {
      env: { PATH: temporaryDirectory(), ...env },
    });

  it('prints the install line and names the suites that are skipped', async () => {
    const { code, stderr } = await setUp({});
    expect(code).toBe(0);
    expect(stderr).toMatch(/sudo apt-get install .*\bfio\b.*\blibnbd-bin\b/);
    expect(stderr).toMatch(/skipped: .*Linux guest.*nbdcopy and qemu-img/);
  });

  it('fails in CI', async () => {
    expect(await setUp({ CI: 'true' })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('no suite is skipped'),
    });
  });
});

describe.runIf(process.env.AFAD_TEST_DIST)('npm start', () => {
  it.each(['SIGTERM', 'SIGINT'] as const)('passes its options and %s on to the daemon', async (signal) => {
    const options = [
      temporaryDirectory(),
      '--size',
      '4MiB',
      '--nbd',
      '127.0.0.1:0',
      '--http',
      '127.0.0.1:0',
      '--json',
    ];
    // Without `prestart`, which could rebuild dist/ under the other tests.
    const npm = new Child('npm', ['start', '--silent', '--ignore-scripts', '--', ...options], { cwd: ROOT });
    await npm.until('the addresses', () => npm.stdout.endsWith('\n'));
    const { pid, http } = JSON.parse(npm.stdout);
    onCleanUp(() => npm.running && process.kill(pid, 'SIGKILL'));
    expect(await (await fetch(`${http}/v1/array`)).json()).toMatchObject({ capacityBytes: 4 * 2 ** 20 });
    expect((await npm.signal(signal)).code).toBe(0);
    expect(() => process.kill(pid, 0)).toThrow('ESRCH');
  });
});
