//! Every speed comparison, each beside its peer in the same run, with both answers checked.
//!
//! `benches/run` prints the whole table; `benches/run kernel` and the like run one group.

mod appliance;
mod arena;
mod captures;
mod fleet;
mod kernels;
mod python;
mod results;
mod shapes;
mod sketches;
mod summaries;
mod tables;

use arena::Arena;

fn main() {
    let groups = [
        ("kernel", kernels::base as fn(&mut Arena)),
        ("variants", kernels::variants),
        ("capture", captures::run),
        ("shapes", shapes::run),
        ("bursts", appliance::bursts),
        ("frames", |arena| arena.script_by_kernel("frames.py")),
        ("live", appliance::live),
        ("tables", tables::run),
        ("tpch", |arena| arena.script_by_kernel("tpch.py")),
        ("witnesses", |arena| arena.script("witnesses.py", &[])),
        ("copies", |arena| arena.script("copies.py", &[])),
        ("results", results::run),
        ("count-min", sketches::count_min),
        ("windows", sketches::windows),
        ("summaries", summaries::run),
        ("options", |arena| arena.script_by_kernel("summaries.py")),
        ("polls", fleet::polls),
        ("monitor", fleet::monitor),
        ("python", python::arrow),
        ("spark", python::spark),
        ("gpu", results::gpu),
        ("memory", results::memory),
    ];
    let chosen: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let mut arena = Arena::new();
    for (name, run) in groups.into_iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|own| own == name))
    {
        arena.group = name;
        run(&mut arena);
    }
}
