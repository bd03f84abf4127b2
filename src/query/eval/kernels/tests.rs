//! Every kernel against the row interpreter, on columns of every width, flat and coded.

use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use crate::column::{Batch, Cell, Column, ColumnType, IPV4_MAPPED, NANOS_PER_DAY, Origin, Slot};
use crate::query::eval::operation::Operation::{self, *};
use crate::query::eval::pattern::{Pattern, Wildcard};
use crate::query::eval::plan::{Operand, Step};
use crate::query::{Evaluator, Plan};
use crate::simd::Backend;

/// Values of one width, with signs and NULLs or without.
fn values(random: &mut Random, kind: ColumnType, count: usize) -> Vec<Cell<'static>> {
    let bits = *[2, 6, 31, 32, 33, 61, 62, 63, 64, 100, 127].choose(random).unwrap();
    let has_signs: bool = random.random();
    let has_nulls: bool = random.random();
    let mut value = || {
        let magnitude = if random.random_bool(0.1) { u128::MAX } else { random.random() } >> (128 - bits);
        match kind {
            _ if has_nulls && random.random_bool(0.2) => Cell::Null,
            ColumnType::Boolean => Cell::Number(random.random_range(0..2)),
            ColumnType::Address => {
                Cell::Address(if random.random() { magnitude & 0xffff_ffff } else { magnitude } ^ IPV4_MAPPED)
            }
            ColumnType::Text => Cell::Text(
                (0..random.random_range(0..bits.min(20)))
                    .flat_map(|_| ["a", "b", "abc", "É", "1"].choose(random).unwrap().bytes())
                    .collect(),
            ),
            _ => Cell::Number(if has_signs && random.random() { -(magnitude as i128) } else { magnitude as i128 }),
        }
    };
    (0..count).map(|_| value()).collect()
}

fn operations() -> Vec<(Operation, Vec<ColumnType>, ColumnType)> {
    use ColumnType::{Address, Boolean, Integer, Text};
    let like = |pattern: &str| {
        Like(Pattern::new(
            pattern
                .chars()
                .map(|c| match c {
                    '%' => Wildcard::Any,
                    '_' => Wildcard::One,
                    _ => Wildcard::Literal(c),
                })
                .collect(),
        ))
    };
    let mut all = vec![
        (And, vec![Boolean; 2], Boolean),
        (Or, vec![Boolean; 2], Boolean),
        (Not, vec![Boolean], Boolean),
        (Prefix(20, 100), vec![Address], Address),
        (Prefix(0, 48), vec![Address], Address),
        (Lower, vec![Text], Text),
        (Upper, vec![Text], Text),
        (Convert(Integer, Text), vec![Integer], Text),
        (Convert(Text, Integer), vec![Text], Integer),
    ];
    all.extend(
        [Add, Subtract, Multiply, Divide, Remainder, BitAnd, BitOr, BitXor, ShiftLeft, ShiftRight]
            .map(|binary| (binary, vec![Integer; 2], Integer)),
    );
    all.extend(
        [
            Rescale(0, 3),
            Rescale(4, 1),
            Rescale(0, 20),
            Instant(0),
            Instant(2),
            Floor(7, 3),
            Floor(NANOS_PER_DAY, 0),
            FloorMonths(1),
            FloorMonths(3),
        ]
        .map(|unary| (unary, vec![Integer], Integer)),
    );
    all.extend(
        ["%abc%", "abc%", "%ab_c", "a%a%b", "abc", "%", "%abca%b"].map(|pattern| (like(pattern), vec![Text], Boolean)),
    );
    for kind in [Integer, Address, Text] {
        all.extend(
            [[true, false, false], [false, true, false], [false, true, true], [true, false, true]]
                .map(|outcomes| (Compare(outcomes), vec![kind; 2], Boolean)),
        );
        all.extend([
            (IsNull, vec![kind], Boolean),
            (Copy, vec![kind], kind),
            (Choose, vec![Boolean, kind, kind], kind),
        ]);
    }
    all
}

#[test]
fn kernels_agree_with_the_row_interpreter() {
    let mut random = Random::seed_from_u64(1);
    for ((operation, kinds, kind), round) in operations().into_iter().flat_map(|one| std::iter::repeat(one).zip(0..40))
    {
        let rows = if round == 0 { 600 } else { 9 };
        let mut batch = Batch::new(kinds.clone());
        let mut operands = [Operand::NULL; 3];
        let mut cells = vec![[const { Cell::Null }; 3]; rows];
        batch.len = rows;
        for (position, column) in batch.columns.iter_mut().enumerate() {
            let form = random.random_range(0..4);
            let mut entries = Batch::new([kinds[position]]);
            let own = values(&mut random, kinds[position], [1, 3, rows, rows][form]);
            own.iter().for_each(|cell| entries.push([cell]));
            let codes = Vec::from_iter(
                (0..rows as u32).map(|row| if form == 1 { random.random_range(0..3) } else { row % own.len() as u32 }),
            );
            cells.iter_mut().zip(&codes).for_each(|(cells, &code)| cells[position] = own[code as usize].clone());
            operands[position] =
                if form == 0 { Operand::Constant(own[0].clone()) } else { Operand::Slot(Slot::Input(position)) };
            column.gather(&entries.columns[0], &codes);
            if form == 1 {
                *column = Column::new(kinds[position]);
                column.extend_narrow(codes.into_iter());
                column.entries = Some(Arc::new(entries.columns.remove(0)));
            }
        }
        let expected: Result<Vec<_>, _> = cells.iter().map(|cells| operation.apply(cells.clone())).collect();
        let plan = Plan {
            steps: vec![Step { operation: operation.clone(), operands, kind, source: String::new() }],
            keys: vec![Slot::Computed(0)],
            ..Plan::default()
        };
        for backend in Backend::available() {
            let mut evaluator = Evaluator::new(&plan, backend);
            let found = evaluator
                .run(batch.view(&[0, 1, 2], Origin::default()))
                .map(|tuples| Vec::from_iter((0..rows).map(|row| tuples.key(row).remove(0))));
            assert_eq!(found.ok(), expected.clone().ok(), "{operation:?} on {:?}", &cells[..9]);
        }
    }
}
