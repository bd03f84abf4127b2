//! A running fleet, one of whose ends says anything at all.

use std::time::Duration;

use super::simulation::Fleet;
use super::{Question, Terms};

/// Each message's first byte says who sends it, and whether the others then go on.
pub fn monitor<'a>(is_self_join: bool, messages: impl Iterator<Item = &'a [u8]>) {
    let question = if is_self_join { Question::SelfJoin } else { Question::Above(50) };
    let second = Duration::from_secs(1);
    let terms = Terms { question, window: 10 * second, epsilon: 0.9, delta: 0.2, theta: 0.1, heartbeat: second };
    let mut fleet = Fleet::new(terms, 2, 1).unwrap();
    fleet.settle(0, |_, _| 1);
    for (now, message) in (0..).step_by(400_000_000).zip(messages) {
        let [choice, plain @ ..] = message else { continue };
        fleet.arrive(now, 0, (choice >> 4).into(), 30);
        let channel = if choice & 1 == 0 { &mut fleet.coordinator.channel } else { &mut fleet.sites[0].channel };
        channel.send_bytes(plain);
        // A budget leaves rounds half done.
        let mut budget = [0, 3, 6, 60][usize::from(choice >> 1 & 3)];
        fleet.settle(now, |_, _| {
            budget -= 1;
            usize::from(budget > 0)
        });
    }
}
