export type Task = () => void;

/** The clock and the turns of one thread's actors. No task runs inside the call that schedules it. */
export interface Scheduler {
  nowMicros(): number;
  /** Foreground work. Tasks may run in any order. */
  soon(task: Task): void;
  /** Background work: runs once clients have had a turn. */
  later(task: Task): void;
  at(micros: number, task: Task): void;
  /** Forgets every task, also those scheduled afterwards: the power is gone. */
  halt(): void;
}

/** Returns a doorbell: however often it is rung, `step` runs once, after the last ring. */
export function doorbell(schedule: (task: Task) => void, step: Task): Task {
  let rung = false;
  const answer = (): void => {
    rung = false;
    step();
  };
  return () => {
    if (rung) return;
    rung = true;
    schedule(answer);
  };
}

export function sleep(scheduler: Scheduler, micros: number): Promise<void> {
  return new Promise((resolve) => scheduler.at(scheduler.nowMicros() + micros, resolve));
}
