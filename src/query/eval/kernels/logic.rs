//! Operations that go plane by plane, in 32-bit lanes whatever the width of the values.

use crate::column::{BLOCK, Column, ColumnType, IPV4_MAPPED, LOW, MARK, NULL, NUMBER_PLANES, blocks, prefix_mask};
use crate::query::eval::argument::Argument;
use crate::query::eval::operation::Operation;

/// Sets a plane from the same block of `N` others.
#[inline(always)]
fn fill<const N: usize>(
    out: &mut Column,
    plane: usize,
    from: [(Argument, usize); N],
    value: impl Fn(u32, [u32; N]) -> u32,
) {
    for rows in blocks(out.len()) {
        let mut inputs = [&[][..]; N];
        for (input, (argument, plane)) in inputs.iter_mut().zip(from) {
            *input = &argument.limbs(plane, &rows)[..rows.len()];
        }
        let limbs = &mut out.plane_mut(plane)[rows.clone()][..rows.len()];
        for row in 0..rows.len() {
            let mut values = [0; N];
            for at in 0..N {
                values[at] = inputs[at][row];
            }
            limbs[row] = value(limbs[row], values);
        }
    }
}

fn limb_of(bits: u128, plane: usize) -> u32 {
    (bits >> (32 * (plane - LOW))) as u32
}

#[inline(always)]
pub(super) fn run(operation: &Operation, [a, b, c]: [Argument; 3], out: &mut Column) {
    let both = [(a, LOW), (b, LOW), (a, MARK), (b, MARK)];
    let has_nulls = a.has(MARK) || b.has(MARK);
    match *operation {
        Operation::Compare(outcomes) => compare(outcomes, a, b, out),
        // NULL is zero in the lowest limb.
        Operation::And => {
            fill(out, LOW, [(a, LOW), (b, LOW)], |_, [a, b]| a & b);
            if has_nulls {
                fill(out, MARK, both, |_, [a, b, a_null, b_null]| (a_null | b_null) & (a | a_null) & (b | b_null));
            }
        }
        Operation::Or => {
            fill(out, LOW, [(a, LOW), (b, LOW)], |_, [a, b]| a | b);
            if has_nulls {
                fill(out, MARK, both, |_, [a, b, a_null, b_null]| (a_null | b_null) & !(a | b));
            }
        }
        Operation::Not => fill(out, LOW, [(a, LOW)], |_, [a]| a ^ 1),
        Operation::IsNull if a.has(MARK) => fill(out, LOW, [(a, MARK)], |_, [mark]| (mark == NULL).into()),
        Operation::Choose => {
            for plane in (MARK..NUMBER_PLANES).filter(|&plane| b.has(plane) || c.has(plane)) {
                fill(out, plane, [(a, LOW), (b, plane), (c, plane)], |_, [a, b, c]| if a != 0 { b } else { c });
            }
        }
        Operation::Copy => {
            for plane in (MARK..NUMBER_PLANES).filter(|&plane| a.has(plane)) {
                fill(out, plane, [(a, plane)], |_, [a]| a);
            }
        }
        Operation::Prefix(v4, v6) if !a.column.has_high_limbs() => {
            let mask = prefix_mask(IPV4_MAPPED, v4, v6) as u32;
            fill(out, LOW, [(a, LOW)], |_, [a]| a & mask);
        }
        Operation::Prefix(v4, v6) => {
            for plane in LOW..NUMBER_PLANES {
                let [four, six, flip] = [prefix_mask(IPV4_MAPPED, v4, v6), prefix_mask(0, v4, v6), IPV4_MAPPED]
                    .map(|bits| limb_of(bits, plane));
                fill(out, plane, [(a, plane), (a, LOW + 1), (a, LOW + 2), (a, LOW + 3)], |_, [own, x, y, z]| {
                    if x | y | z == 0 { own & four } else { (own ^ flip) & six ^ flip }
                });
            }
        }
        _ => {}
    }
}

/// From the lowest limb up, each that differs overrules those below it; the signs overrule all.
#[inline(always)]
fn compare([less, equal, greater]: [bool; 3], a: Argument, b: Argument, out: &mut Column) {
    let outcome = |order: i32| u32::from(less & (order < 0) | equal & (order == 0) | greater & (order > 0));
    let order = |a: u32, b: u32, below: i32| {
        if a < b {
            -1
        } else if a > b {
            1
        } else {
            below
        }
    };
    let are_bits = a.column.kind().holds_bits() || b.column.kind().holds_bits();
    let has_signs =
        !are_bits && [a, b].iter().any(|side| side.column.kind() != ColumnType::Text && side.column.has_negative());
    if !(has_signs || a.column.has_high_limbs() || b.column.has_high_limbs()) {
        return fill(out, LOW, [(a, LOW), (b, LOW)], |_, [a, b]| outcome(order(a, b, 0)));
    }
    let mut orders = [0; BLOCK];
    for rows in blocks(out.len()) {
        orders.fill(0);
        for plane in (LOW..NUMBER_PLANES).filter(|&plane| a.has(plane) || b.has(plane)) {
            let flip = if are_bits { limb_of(IPV4_MAPPED, plane) } else { 0 };
            for ((below, &a), &b) in orders.iter_mut().zip(a.limbs(plane, &rows)).zip(b.limbs(plane, &rows)) {
                *below = order(a ^ flip, b ^ flip, *below);
            }
        }
        if has_signs {
            for ((own, &a), &b) in orders.iter_mut().zip(a.limbs(MARK, &rows)).zip(b.limbs(MARK, &rows)) {
                *own = order(b >> 1, a >> 1, if a >> 1 == 1 { -*own } else { *own });
            }
        }
        for (limb, &order) in out.plane_mut(LOW)[rows].iter_mut().zip(&orders) {
            *limb = outcome(order);
        }
    }
}

/// Makes `out` NULL wherever the operand is.
#[inline(always)]
pub(super) fn spread_nulls(operand: Argument, out: &mut Column) {
    let mut any = 0;
    for mark in operand.column.plane(MARK) {
        any |= mark;
    }
    if any & NULL == 0 {
        return;
    }
    for plane in MARK..NUMBER_PLANES {
        let null = if plane == MARK { NULL } else { 0 };
        if plane == MARK || !out.plane(plane).is_empty() {
            fill(out, plane, [(operand, MARK)], |own, [mark]| if mark == NULL { null } else { own });
        }
    }
}
