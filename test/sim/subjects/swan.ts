import type { Subject } from './subject.js';

/** Two or three narrow groups, whose turns as the front end last a few stripes. */
export const swan: Subject = {
  choose: (pick) => {
    const [dataDrives, parityDrives] = pick([2, 1], [2, 1], [1, 1], [2, 0], [2, 2]);
    const spares = parityDrives === 0 ? 0 : pick(0, 0, 1);
    return {
      spec: { groups: pick(2, 3), dataDrives, parityDrives, spares, sparePercent: pick(5, 50) },
      tuning: { rotate: pick(true, true, true, false) },
    };
  },
  phases: {
    /** The front end is full, or has only just taken over. */
    rotation: ({ session: { engine } }) => {
      const { space, manager } = engine.parts;
      const { front } = manager.placement;
      if (front === undefined) return false;
      const stillOpen = [...space.stripes.unconverted].filter(
        (stripe) => space.hgmt.generations[stripe] % 2 === 0,
      );
      return (
        space.free[front].spendable <= 0 || stillOpen.some((stripe) => space.layout.groupOf(stripe) !== front)
      );
    },
  },
};
