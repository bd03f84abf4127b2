//! The order of the help: examples first, then the common options, then the rest by how often they are needed.

use clap::Command;

const TEMPLATE: &str = "{about-with-newline}\n{usage-heading} {usage}{after-help}\n\n{all-args}";

const HEADINGS: [&str; 13] = [
    "What to check",
    "Copies",
    "Time",
    "Queries",
    "Servers",
    "Wrong groups",
    "Reading",
    "Writing",
    "Live capture",
    "Topics",
    "Sketch",
    "Synopsis",
    "Tuning",
];

/// What the help of one command shows first.
struct Help {
    command: &'static str,
    first_options: &'static [&'static str],
    /// A command that has commands within it has its examples in [`NESTED`].
    examples: &'static [&'static str],
}

const COMMANDS: &[Help] = &[
    Help { command: "demo", first_options: &[], examples: &["demo", "demo day.pcap"] },
    Help {
        command: "seal",
        first_options: &["query", "output", "repair", "every", "dialect"],
        examples: &[
            r#"seal day.pcap -q "SELECT src_ip, COUNT(*) AS n FROM t GROUP BY src_ip" -o day.seal"#,
            r#"seal orders.csv -q "$query" --dialect postgres --repair 1000 -o orders.seal"#,
            r#"seal -i eth0 -q "$query" --every 5m -o live.seal"#,
        ],
    },
    Help {
        command: "verify",
        first_options: &["witness", "answer"],
        examples: &[
            "verify day.seal result.csv",
            "verify top.seal top-ten.csv --witness witness.csv",
            "verify top.seal --witness witness.csv --answer top-ten.csv",
            "verify live.seal postgres://localhost/traffic --last 1h",
        ],
    },
    Help {
        command: "repair",
        first_options: &["output", "sql"],
        examples: &["repair day.seal result.csv -o fixed.csv", "repair day.seal result.csv --sql totals > mend.sql"],
    },
    Help {
        command: "diff",
        first_options: &["id", "ignore", "most"],
        examples: &[
            "diff orders.parquet 'postgres://localhost/shop?table=orders' --id order_id",
            "diff orders.csv copy.csv --ignore loaded_at",
            "diff before.seal after.seal",
        ],
    },
    Help {
        command: "audit",
        first_options: &["once", "html", "log"],
        examples: &[
            "audit live.seal postgres://localhost/traffic --once",
            "audit live.seal clickhouse://localhost/flows --html audit.html --log audit.jsonl",
        ],
    },
    Help {
        command: "inspect",
        first_options: &["server_query"],
        examples: &["inspect day.seal", "inspect top.seal --server-query"],
    },
    Help { command: "merge", first_options: &[], examples: &["merge morning.seal evening.seal -o day.seal"] },
    Help {
        command: "drop-slot",
        first_options: &[],
        examples: &["drop-slot 'postgres://localhost/shop?slot=audit' orders.seal"],
    },
    Help {
        command: "sketch",
        first_options: &["by", "output", "weight", "with", "window"],
        examples: &[
            "sketch day.pcap --by src_ip --weight ip_len --with distinct -o day.sketch",
            "sketch -i eth0 --by dst_ip --window 1h --every 1m -o live.sketch",
        ],
    },
    Help { command: "ask", first_options: &[], examples: &[] },
    Help { command: "export", first_options: &[], examples: &["export day.pcap -o packets.parquet"] },
    Help {
        command: "generate",
        first_options: &[],
        examples: &["generate -n 100000 --frames imix --ipv6 0.2 -o day.pcap"],
    },
    Help { command: "keygen", first_options: &[], examples: &["keygen -o site.key"] },
    Help {
        command: "bench",
        first_options: &[],
        examples: &["bench --frames 64 --kernel auto --threads 1", "bench --verify --device cpu,gpu --rows 2000000"],
    },
    Help { command: "monitor", first_options: &[], examples: &[] },
    Help { command: "poll", first_options: &[], examples: &[] },
    Help {
        command: "completions",
        first_options: &[],
        examples: &["completions bash > ~/.local/share/bash-completion/completions/flowseal"],
    },
    Help { command: "man", first_options: &[], examples: &["man -o ~/.local/share/man/man1"] },
];

/// One example for each command within a command.
const NESTED: &[&str] = &[
    "ask day.sketch count 10.0.0.1",
    "ask day.sketch top 10",
    "ask day.sketch heavy 1%",
    "ask ports.sketch range 0 1023",
    "ask day.sketch quantiles 0.5 99%",
    "ask day.sketch prefixes 5%",
    "ask sources.sketch join destinations.sketch",
    "ask day.sketch self-join",
    "ask monday.sketch changes tuesday.sketch",
    "ask day.sketch check totals.csv --within 5000",
    "ask day.sketch distinct",
    "ask day.sketch rarity 1",
    "ask monday.sketch similarity tuesday.sketch",
    "ask day.sketch frequent 1%",
    r#"ask day.sketch sum --where "dst_port = 443""#,
    "ask monday.sketch norms tuesday.sketch",
    "ask day.sketch shape --buckets 24",
    "ask day.sketch export distinct -o day.hll",
    "ask day.sketch report -o day.html",
    r#"monitor coordinator --nats "$url" --sites paris,oslo --window 10s --threshold 5000000"#,
    r#"monitor site --nats "$url" --name paris --by dst_ip -i eth0"#,
    "monitor simulate --sites 16",
    "poll enroll 3 -o fleet",
    "poll identity --registry fleet/registry -o sensor.key",
    r#"poll add --registry fleet/registry "$public_key""#,
    "poll revoke --registry fleet/registry 2",
    "poll open --kind order --registry fleet/registry -o request",
    "poll answer request --identity fleet/0.key --value 10.5 -o 0.part",
    "poll combine 0.part 1.part 2.part -o all.part",
    "poll close request all.part --registry fleet/registry --quantile 0.5",
    r#"poll serve --nats "$url" --identity 0.key --value-file load.txt --via paris"#,
    r#"poll relay --nats "$url" --identity relay-0.key --registry registry --name paris"#,
];

/// The examples of `command` that have `inner` among their words, or without one its first two.
fn nested(command: &str, inner: Option<&str>) -> Vec<&'static str> {
    let has = |example: &str, word| example.split(' ').take(3).any(|own| own == word);
    let examples = NESTED.iter().copied().filter(|example| example.starts_with(command));
    examples.filter(|example| inner.is_none_or(|inner| has(example, inner))).take(2).collect()
}

fn listed(examples: &[&str]) -> String {
    let mut text = String::from("Examples:");
    for example in examples {
        text += &format!("\n  flowseal {example}");
    }
    text
}

fn with_first(mut command: Command, common: &[&str]) -> Command {
    // The others keep their order, behind these.
    command = command.mut_args(|option| match common.iter().position(|name| option.get_id() == name) {
        Some(place) => option.help_heading(None).display_order(place),
        None => {
            let place = option.get_display_order() + common.len();
            option.display_order(place)
        }
    });
    // Headings come in the order of their options, and `mut_arg` moves an option to the end.
    for heading in HEADINGS {
        let under = command.get_arguments().filter(|option| option.get_help_heading() == Some(heading));
        let names = Vec::from_iter(under.map(|option| option.get_id().clone()));
        for name in names {
            command = command.mut_arg(name, |option| option);
        }
    }
    command
}

fn with_examples(command: Command, examples: &[&str]) -> Command {
    command.help_template(TEMPLATE).after_help(listed(examples))
}

impl Help {
    fn arrange(&self, command: Command) -> Command {
        let mut examples = self.examples.to_vec();
        examples.extend(nested(self.command, None));
        let command = with_examples(with_first(command, self.first_options), &examples);
        command.mut_subcommands(|inner| {
            let examples = nested(self.command, Some(inner.get_name()));
            with_examples(inner, &examples)
        })
    }
}

pub fn arranged(mut program: Command) -> Command {
    let most_used = Vec::from_iter(COMMANDS[..6].iter().map(|help| help.examples[0]));
    let ending = "Exit status: 0 done or verified, 1 the result is wrong, 2 could not do or decide it.";
    program = program.after_help(format!("{}\n\n{ending}", listed(&most_used)));
    for help in COMMANDS {
        program = program.mut_subcommand(help.command, |command| help.arrange(command));
    }
    program
}
