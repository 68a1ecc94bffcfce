/** The commands that run on the virtual clock. They load the lab only when they are called. */
import type { Command } from 'commander';
import { addArrayOptions, collect } from '../options.js';

function addReportOptions(command: Command): Command {
  return command
    .option('--seed <N>', 'the same seed gives the same result (default: 1)')
    .option('--json', 'print JSON instead of the table')
    .option('--csv <FILE>', 'write CSV to FILE too, or with - instead of the table')
    .option('--html <FILE>', 'write one self-contained page to FILE too, or with - instead of the table');
}

export function addLabCommands(program: Command): void {
  const replay = program
    .command('replay')
    .summary('replay a block trace on the virtual clock')
    .description('Replay a block trace on the volume "default" of a new array, on the virtual clock.')
    .argument('<TRACE>', 'a text trace, gzipped or not; - is standard input')
    .option('--format <NAME>', 'msr, fiu, spc, disksim, cloudphysics, alibaba, tencent, fio or blkparse')
    .option('--time-unit <UNIT>', "s, ms, us, 100ns or ns (default: the format's)")
    .option('--offset-unit <UNIT>', "bytes, sectors or a size such as 4KiB (default: the format's)")
    .option('--size-unit <UNIT>', 'the same, for the sizes of requests')
    .option('--device <NAME>', 'replay only this device of the trace; repeatable', collect)
    .option('--queue-depth <N>', "ignore the trace's times, and keep N requests in flight")
    .option('--speed <FACTOR>', "follow the trace's times, this much faster (default: 1)")
    .option('--loop <N>', 'replay the trace N times (default: 1)')
    .option('--precondition <HOW>', 'none, fill, or steady: fill, then overwrite at random (default: none)')
    .option(
      '--compare <SETTINGS>',
      'also replay with KEY=VALUE,... or a TOML file on top; repeatable',
      collect,
    );
  addReportOptions(addArrayOptions(replay)).action(async (path, options) =>
    (await import('./replay.js')).replay(path, options),
  );

  addReportOptions(program.command('experiment'))
    .description("measure a paper's claims on the virtual clock")
    .argument('<NAME>', 'the paper: scalaafa, swan, waflash, batch or csal')
    .action(async (name, options) => (await import('./experiment.js')).experiment(name, options));

  program
    .command('plan')
    .summary('size a SWAN array')
    .description(
      'Work out the drives per group, and the least number of groups that keeps GC out of the front end.',
    )
    .requiredOption('--bandwidth <RATE>', 'the write rate to sustain, such as 10GB/s or 25Gbit/s')
    .option('--utilization <SHARE>', 'live data over all the room of the array (default: 60%)')
    .option('--segment-utilization <SHARE>', 'instead: the live share of the segments that GC takes')
    .option('--parity <M>', 'parity drives per group (default: 1)')
    .option('--profile <NAME>', 'the drive model, for the times that are not given (default: default)')
    .option('--read-micros <N>', "a drive's time to read one 4 KiB block")
    .option('--write-micros <N>', 'its time to write one')
    .option('--drive-bandwidth <RATE>', 'instead: its write rate')
    .option('--erase-micros <N>', 'its time to erase one segment')
    .option('--segment-blocks <N>', 'blocks per segment (default: 256)')
    .option('--config <FILE>', 'read profiles from a TOML file')
    .option('--set <KEY=VALUE>', 'set one key of it; repeatable', collect)
    .option('--json', 'print JSON')
    .action(async (options) => (await import('./plan.js')).plan(options));
}
