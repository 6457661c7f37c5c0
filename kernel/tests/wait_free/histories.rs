//! Decides whether a history of a snapshot is linearizable, by finding the order.

/// Each participant's updates store 1, 2, 3 and so on.
#[derive(Clone, Debug)]
pub enum Action {
    Update,
    Scan(Vec<u64>),
}

#[derive(Clone, Debug)]
pub struct Call {
    pub action: Action,
    pub began: u64,
    pub ended: u64,
}

/// `history` has each participant's calls in order.
///
/// A call may go next if no remaining call ended before it began. A scan must also match the state,
/// and an update must be seen by every remaining scan. Taking such a call never spoils an order that
/// existed, so there is no need to backtrack.
pub fn is_linearizable(history: &[Vec<Call>]) -> bool {
    let mut rest: Vec<&[Call]> = history.iter().map(Vec::as_slice).collect();
    let mut state = vec![0; history.len()];
    while let Some(first_end) = rest.iter().filter_map(|calls| Some(calls.first()?.ended)).min() {
        let may_go = |who: usize, call: &Call| match &call.action {
            _ if call.began > first_end => false,
            Action::Scan(seen) => *seen == state,
            // Only each participant's next scan is asked. A later one that saw less never matches.
            Action::Update => {
                rest.iter().filter_map(|calls| next_scan(calls)).all(|seen| seen[who] > state[who])
            }
        };
        let next = (0..rest.len()).find(|&who| rest[who].first().is_some_and(|c| may_go(who, c)));
        let Some(who) = next else { return false };
        state[who] += u64::from(matches!(rest[who][0].action, Action::Update));
        rest[who] = &rest[who][1..];
    }
    true
}

fn next_scan(calls: &[Call]) -> Option<&[u64]> {
    calls.iter().find_map(|call| match &call.action {
        Action::Scan(seen) => Some(seen.as_slice()),
        Action::Update => None,
    })
}

#[test]
fn the_checker_refuses_each_kind_of_wrong_history() {
    let update = |began, ended| vec![Call { action: Action::Update, began, ended }];
    let scan = |began, ended, [a, b]: [u64; 2]| {
        vec![Call { action: Action::Scan(vec![a, b, 0, 0]), began, ended }]
    };
    let judge = |a, b, c, d| is_linearizable(&[a, b, c, d]);
    assert!(judge(update(1, 9), update(1, 9), scan(2, 3, [0, 1]), scan(4, 5, [1, 1])));
    // Views that cross, a view that goes back, a stale one, one from the future, updates out of order.
    assert!(!judge(update(1, 9), update(1, 9), scan(2, 5, [0, 1]), scan(2, 5, [1, 0])));
    assert!(!judge(update(1, 9), vec![], scan(2, 3, [1, 0]), scan(4, 5, [0, 0])));
    assert!(!judge(update(1, 2), vec![], scan(3, 4, [0, 0]), vec![]));
    assert!(!judge(update(3, 4), vec![], scan(1, 2, [1, 0]), vec![]));
    assert!(!judge(update(2, 3), update(4, 5), scan(1, 9, [0, 1]), vec![]));
}
