//! Every state that some interleaving reaches, and the questions that can be asked of them.

use super::replay::{Access, Automaton, Local, Phase, Replay};
use crate::interlock::soft::Protocol;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::HashMap;

const MOST_PARTICIPANTS: usize = 4;
const MOST_REGISTERS: usize = 9;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct State {
    registers: [u8; MOST_REGISTERS],
    locals: [Local; MOST_PARTICIPANTS],
}

#[derive(Clone, Copy)]
pub struct Rules {
    pub n: usize,
    /// Whether any participant may be killed and evicted at any step, any number of times.
    pub kills: bool,
    /// A step that would store more than this is not taken. Only the bakery's numbers reach it.
    pub largest_value: u8,
}

#[derive(Clone, Copy)]
struct Step {
    from: usize,
    to: usize,
    by: usize,
}

pub struct Space {
    n: usize,
    /// Each state's phases.
    phases: Vec<[Phase; MOST_PARTICIPANTS]>,
    /// In the order of `from`. Kills lead to states but are not steps: no mutex could promise
    /// progress to participants that are killed for ever.
    steps: Vec<Step>,
}

impl Space {
    pub fn explore<P: Protocol<Replay>>(rules: Rules) -> Self {
        let Rules { n, kills, largest_value } = rules;
        let mut automata: Vec<_> = (0..n).map(|me| Automaton::new::<P>(n, me)).collect();
        let mut space = Self { n, phases: Vec::new(), steps: Vec::new() };
        let mut states = vec![State::default()];
        let mut numbers = HashMap::from([(State::default(), 0)]);

        while let Some(&state) = states.get(space.phases.len()) {
            let from = space.phases.len();
            let mut number = |state| {
                *numbers.entry(state).or_insert_with(|| {
                    states.push(state);
                    states.len() - 1
                })
            };
            let mut phases = [Phase::Idle; MOST_PARTICIPANTS];
            for (by, automaton) in automata.iter_mut().enumerate() {
                let (mut next, local) = (state, state.locals[by]);
                phases[by] = automaton.phase(local);
                let found =
                    perform(automaton.access(local), &mut next.registers[..P::registers(n)]);
                if next.registers.iter().all(|&value| value <= largest_value) {
                    next.locals[by] = automaton.step(local, found);
                    space.steps.push(Step { from, to: number(next), by });
                }
                if kills {
                    let mut killed = state;
                    killed.locals[by] = automaton.just_killed;
                    number(killed);
                }
            }
            space.phases.push(phases);
        }
        space
    }

    pub fn lets_two_in(&self) -> bool {
        let inside = |phases: &[Phase]| phases.iter().filter(|&&p| p == Phase::Inside).count();
        self.phases.iter().any(|phases| inside(phases) > 1)
    }

    /// Whether a fair run can go on for ever with someone not idle and nobody entering.
    pub fn can_deadlock(&self) -> bool {
        (0..self.n).any(|p| self.has_fair_cycle(|step| self.is_busy(step, p) && !self.enters(step)))
    }

    /// Whether a fair run can go on for ever with one participant neither idle nor entering.
    pub fn can_starve(&self) -> bool {
        let starves = |step: Step, p| self.is_busy(step, p) && !(step.by == p && self.enters(step));
        (0..self.n).any(|p| self.has_fair_cycle(|step| starves(step, p)))
    }

    /// The most entries by others during one wait, or none if there is no most.
    pub fn most_overtakes(&self) -> Option<usize> {
        (0..self.n).try_fold(0, |most, p| Some(most.max(self.most_overtakes_of(p)?)))
    }

    /// Whether a participant that was idle when another began to wait can enter before it.
    pub fn can_jump_the_queue(&self) -> bool {
        let pairs = (0..self.n).flat_map(|first| (0..self.n).map(move |late| (first, late)));
        pairs.into_iter().any(|(first, late)| {
            let mut pending: Vec<_> = (0..self.phases.len())
                .filter(|&state| self.phases[state][first] == Phase::Waiting)
                .filter(|&state| self.phases[state][late] == Phase::Idle)
                .collect();
            let mut seen = vec![false; self.phases.len()];
            while let Some(state) = pending.pop() {
                if self.phases[state][late] == Phase::Inside {
                    return true;
                }
                if !std::mem::replace(&mut seen[state], true) {
                    let steps = self.steps_from(state).filter(|&step| self.waits(step, first));
                    pending.extend(steps.map(|step| step.to));
                }
            }
            false
        })
    }

    fn enters(&self, step: Step) -> bool {
        self.phases[step.to][step.by] == Phase::Inside
    }

    fn is_busy(&self, step: Step, p: usize) -> bool {
        self.phases[step.from][p] != Phase::Idle
    }

    fn waits(&self, step: Step, p: usize) -> bool {
        [step.from, step.to].iter().all(|&state| self.phases[state][p] == Phase::Waiting)
    }

    fn steps_from(&self, state: usize) -> impl Iterator<Item = Step> {
        let first = self.steps.partition_point(|step| step.from < state);
        self.steps[first..].iter().copied().take_while(move |step| step.from == state)
    }

    /// For each state, the number of its strongly connected component under `steps`. A step never
    /// leads to a higher number.
    fn components(&self, steps: &[Step]) -> Vec<usize> {
        let edge = |step: &Step| (NodeIndex::new(step.from), NodeIndex::new(step.to));
        let graph = DiGraph::<(), ()>::from_edges(steps.iter().map(edge));
        let mut numbers = vec![0; self.phases.len()];
        for (number, component) in kosaraju_scc(&graph).into_iter().enumerate() {
            component.into_iter().for_each(|state| numbers[state.index()] = number);
        }
        numbers
    }

    /// Whether the allowed steps hold a cycle in which everyone who is not idle moves.
    fn has_fair_cycle(&self, allowed: impl Fn(Step) -> bool) -> bool {
        let mut steps: Vec<_> = self.steps.iter().copied().filter(|&step| allowed(step)).collect();
        let component = self.components(&steps);
        steps.retain(|step| component[step.from] == component[step.to]);
        let mut moves = vec![[false; MOST_PARTICIPANTS]; self.phases.len()];
        steps.iter().for_each(|step| moves[component[step.from]][step.by] = true);
        let fair_to =
            |step: Step, p: usize| moves[component[step.from]][p] || !self.is_busy(step, p);
        steps.iter().any(|&step| (0..self.n).all(|p| fair_to(step, p)))
    }

    /// The longest path, counted in entries, among the states in which `p` waits.
    fn most_overtakes_of(&self, p: usize) -> Option<usize> {
        let mut steps: Vec<_> = self.steps.iter().copied().filter(|&s| self.waits(s, p)).collect();
        let component = self.components(&steps);
        steps.sort_by_key(|step| component[step.from]);
        let mut most = vec![0; self.phases.len()];
        for step in steps {
            let (from, to) = (component[step.from], component[step.to]);
            if from == to && self.enters(step) {
                return None;
            }
            most[from] = most[from].max(most[to] + usize::from(self.enters(step)));
        }
        most.into_iter().max()
    }
}

/// Returns what the access finds.
fn perform(access: Access, registers: &mut [u8]) -> u64 {
    let (found, stored) = match access {
        Access::Load(at) => (registers[at], None),
        Access::Store(at, value) => (0, Some((at, value))),
        Access::TestAndSet(at, value) => {
            (registers[at], (registers[at] == 0).then_some((at, value)))
        }
    };
    if let Some((at, value)) = stored {
        registers[at] = value.try_into().unwrap();
    }
    found.into()
}
