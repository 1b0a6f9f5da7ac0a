//! Where the scheduler's decisions come from: a depth-first search, or a seeded generator.

/// What is being decided. Except in `Free`, option 0 is to carry on as before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Somebody has to be picked.
    Free,
    /// Switching away from a user who could go on.
    Preemption,
    /// A preemption by a timer or by the end of a stop.
    Timer,
    /// A kill or a stop.
    Trouble,
}

pub(super) enum Choices {
    Every {
        bound: u32,
        /// The option taken at each decision of this run, and how many there were.
        path: Vec<(u8, u8)>,
        depth: usize,
        preemptions: u32,
    },
    Random {
        runs_left: u64,
        state: u64,
        /// By [`Kind`]: it happens at one chance in this many. Drawn anew for each run.
        odds: [u64; 4],
    },
}

/// SplitMix64.
fn below(state: &mut u64, limit: u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((u128::from(mixed ^ (mixed >> 31)) * u128::from(limit)) >> 64) as u64
}

impl Choices {
    pub(super) const fn every(bound: u32) -> Self {
        Self::Every {
            bound,
            path: Vec::new(),
            depth: 0,
            preemptions: 0,
        }
    }

    pub(super) fn random(runs: u64) -> Self {
        Self::Random {
            runs_left: runs,
            state: 0,
            odds: [10; 4],
        }
    }

    /// Whether anything but option 0 may be taken.
    pub(super) fn offers(&mut self, kind: Kind) -> bool {
        match self {
            Self::Every {
                bound, preemptions, ..
            } => kind == Kind::Trouble || preemptions < bound,
            Self::Random { state, odds, .. } => below(state, odds[kind as usize]) == 0,
        }
    }

    /// A number below `options`. Unless the kind is `Free`, ask [`Self::offers`] first.
    pub(super) fn choose(&mut self, kind: Kind, options: usize) -> usize {
        match self {
            _ if options == 1 => 0,
            Self::Every {
                path,
                depth,
                preemptions,
                ..
            } => {
                if *depth == path.len() {
                    path.push((0, options as u8));
                }
                let (taken, known) = path[*depth];
                assert_eq!(
                    usize::from(known),
                    options,
                    "the scenario is not deterministic"
                );
                *depth += 1;
                let preempts = matches!(kind, Kind::Preemption | Kind::Timer);
                *preemptions += u32::from(preempts && taken != 0);
                taken.into()
            }
            Self::Random { state, .. } => {
                let first = usize::from(kind != Kind::Free);
                first + below(state, (options - first) as u64) as usize
            }
        }
    }

    /// Prepares another run; false if that was the last.
    pub(super) fn advance(&mut self) -> bool {
        match self {
            Self::Every {
                path,
                depth,
                preemptions,
                ..
            } => {
                (*depth, *preemptions) = (0, 0);
                while let Some((taken, options)) = path.pop() {
                    if taken + 1 < options {
                        path.push((taken + 1, options));
                        return true;
                    }
                }
                false
            }
            Self::Random {
                runs_left,
                state,
                odds,
            } => {
                let mut one_of = |all: [u64; 4]| all[below(state, 4) as usize];
                odds[Kind::Preemption as usize] = one_of([3, 8, 20, 60]);
                odds[Kind::Timer as usize] = one_of([20, 100, 500, 5_000]);
                odds[Kind::Trouble as usize] = one_of([15, 40, 100, 300]);
                *runs_left -= 1;
                *runs_left > 0
            }
        }
    }
}
