//! Reading the sets of a datagram: templates into its session, records into rows, and all that is lost into an account.
//!
//! A set of records that comes before its template waits for it. The templates and the waiting sets of all sessions
//! share one limit each, so that no number of exporters can exhaust the memory.

use std::ops::Range;

use super::datagram::{Format, Header, V5_RECORD, take_set};
use super::numbering::{Counts, Received};
use super::records::Filler;
use super::session::{Known, Session, Waiting};
use super::sflow::{SFLOW_RECORD, rewrite};
use super::template::Template;
use crate::column::NANOS_PER_SECOND;
use crate::error::counted;
use crate::source::reader::{Account, Loss};

/// The limit on the [`weight`] of all templates together.
const MOST_WEIGHT: usize = 1 << 21;
const TEMPLATE_LIFE: i128 = 3 * 3600 * NANOS_PER_SECOND;
const MOST_WAITING_BYTES: usize = 16 << 20;
const MOST_WAITING_SETS: usize = 4096;
const LONGEST_WAIT: i128 = 600 * NANOS_PER_SECOND;
/// Lower numbers are those of sets that hold no records.
const FIRST_TEMPLATE: u16 = 256;
/// NetFlow v5 and sFlow send no templates, so the one that describes their records is kept under this number.
const BUILT_IN_TEMPLATE: u16 = 0;

/// The memory that a template takes, counted in fields.
fn weight(template: &Template) -> usize {
    template.fields.len() + 16
}

/// Why records are missing.
#[derive(Clone, Copy)]
enum Cause {
    Hole,
    NoTemplate,
    Damage,
}

impl Cause {
    const ALL: [Self; 3] = [Self::Hole, Self::NoTemplate, Self::Damage];

    fn describe(self, count: u64) -> String {
        match self {
            Self::Hole => format!("{} in the exporters' sequence numbers", counted(count, "hole")),
            Self::NoTemplate => format!("{} of records without a template", counted(count, "set")),
            Self::Damage => format!("{} damaged, cut short or in fragments", counted(count, "datagram")),
        }
    }
}

/// What all sessions share.
#[derive(Default)]
pub(super) struct Intake {
    pub filler: Filler,
    pub account: Account,
    pub period: Option<i128>,
    template_weight: usize,
    waiting_bytes: usize,
    /// How often each [`Cause`] has been met since the last warning.
    causes: [u64; Cause::ALL.len()],
    /// Scratch space for the fields of variable records, and for sFlow's samples as records.
    spans: Vec<Range<usize>>,
    samples: Vec<u8>,
}

impl Intake {
    fn lose(&mut self, cause: Cause, Loss { packets, time }: Loss) {
        self.causes[cause as usize] += u64::from(packets > 0);
        self.account.lose(packets, time, self.period);
    }

    pub fn note_damage(&mut self, time: Range<i128>) {
        self.lose(Cause::Damage, Loss { packets: 1, time });
    }

    /// Adds a warning to the account, if records have gone missing since the last one.
    pub fn warn_of_losses(&mut self) {
        let mut found = Vec::new();
        for (cause, count) in Cause::ALL.into_iter().zip(std::mem::take(&mut self.causes)) {
            if count > 0 {
                found.push(cause.describe(count));
            }
        }
        if !found.is_empty() {
            self.account.warnings.push(format!("flow records are missing: {}", found.join("; ")));
        }
    }

    /// Counts so many of the oldest waiting sets as lost.
    fn give_up(&mut self, session: &mut Session, count: usize) {
        for Waiting { header, bytes, .. } in session.waiting.drain(..count) {
            self.waiting_bytes -= bytes.len();
            // A hole beside the set can never be told from its records now.
            let unsure = session.numbering.forget_unread().unwrap_or(header.time..header.time);
            let time = unsure.start.min(header.time)..unsure.end.max(header.time);
            self.lose(Cause::NoTemplate, Loss { packets: 1, time });
        }
    }

    /// Counts the holes and the sets that have waited too long as lost. `now` is by the exporter's clock.
    pub fn settle(&mut self, session: &mut Session, now: i128) {
        for loss in session.numbering.settle(now) {
            self.lose(Cause::Hole, loss);
        }
        let overdue = session.waiting.iter().take_while(|set| set.header.time + LONGEST_WAIT < now).count();
        self.give_up(session, overdue);
    }

    fn forget_template(&mut self, session: &mut Session, number: u16) {
        if let Some(known) = session.templates.remove(&number) {
            self.template_weight -= weight(&known.template);
        }
    }

    fn forget_templates(&mut self, session: &mut Session, is_gone: impl Fn(&Template) -> bool) {
        for (_, known) in session.templates.extract_if(|_, known| is_gone(&known.template)) {
            self.template_weight -= weight(&known.template);
        }
    }

    /// Gives `None` if the template is not known.
    fn read_records(&mut self, session: &mut Session, header: &Header, number: u16, bytes: &[u8]) -> Option<Counts> {
        let known = session.templates.get_mut(&number)?;
        // A file's templates stand until they are withdrawn.
        let can_expire = header.exporter.is_some() && number != BUILT_IN_TEMPLATE;
        if can_expire && header.time - known.sent >= TEMPLATE_LIFE {
            return None;
        }
        if !known.template.is_options {
            self.filler.find_picks(known);
        }
        let Some(records) = known.template.records(bytes, &mut self.spans) else {
            self.note_damage(header.time..header.time);
            return Some(Counts::default());
        };

        if known.template.is_options {
            session.options.learn(&known.hints, &records);
            return Some(Counts { flows: 0, options: records.count as u32 });
        }
        self.filler.add(known, &records, header, &session.options);
        if records.count > 0 {
            self.account.tally.cover(header.time, header.time);
        }
        Some(Counts { flows: records.count as u32, options: 0 })
    }

    fn read_templates(&mut self, session: &mut Session, header: &Header, set: u16, mut bytes: &[u8]) {
        let is_ipfix = header.format == Format::Ipfix;
        let is_options = set % 2 == 1;
        while bytes.len() >= 4 && bytes[..2] != [0, 0] {
            let Some((number, template)) = Template::parse(&mut bytes, is_ipfix, is_options) else {
                return self.note_damage(header.time..header.time);
            };
            let is_withdrawal = template.fields.is_empty() || number < FIRST_TEMPLATE;
            if !is_withdrawal {
                self.define(session, header, number, template);
            } else if header.exporter.is_some() {
                // RFC 7011 has withdrawals ignored over UDP.
            } else if number == set {
                self.forget_templates(session, |template| template.is_options == is_options);
            } else {
                self.forget_template(session, number);
            }
        }
    }

    fn define(&mut self, session: &mut Session, header: &Header, number: u16, template: Template) {
        let mut changed = None;
        if let Some(known) = session.templates.get_mut(&number) {
            if known.template == template {
                known.sent = header.time;
                return;
            }
            if header.time < known.sent && session.numbering.is_overtaken(header) {
                // This is the older of the two.
                known.changed = Some(known.sent);
                return;
            }
            changed = Some(header.time);
        }

        self.forget_template(session, number);
        if self.template_weight + weight(&template) <= MOST_WEIGHT {
            self.template_weight += weight(&template);
            session.templates.insert(number, Known { changed, ..Known::new(template, header.time) });
        }
    }

    fn keep_waiting(&mut self, session: &mut Session, set: Waiting) {
        self.waiting_bytes += set.bytes.len();
        session.waiting.push_back(set);
        while !session.waiting.is_empty()
            && (self.waiting_bytes > MOST_WAITING_BYTES || session.waiting.len() > MOST_WAITING_SETS)
        {
            self.give_up(session, 1);
        }
    }

    /// Reads the sets that have their templates by now: options first, since they tell how to read the others.
    fn catch_up(&mut self, session: &mut Session) {
        for wants_options in [true, false] {
            for set in std::mem::take(&mut session.waiting) {
                let known = session.templates.get(&set.template);
                if known.is_some_and(|known| known.template.is_options == wants_options)
                    && let Some(counts) = self.read_records(session, &set.header, set.template, &set.bytes)
                {
                    self.waiting_bytes -= set.bytes.len();
                    session.numbering.recover(counts);
                } else {
                    session.waiting.push_back(set);
                }
            }
        }
    }

    /// Reads a datagram of NetFlow v9 or IPFIX.
    fn read_sets(&mut self, session: &mut Session, header: &Header, mut body: &[u8]) -> Received {
        let mut received = Received { header: *header, counts: Counts::default(), is_counted: true };
        let mut has_templates = false;
        while let Some((number, bytes)) = take_set(&mut body) {
            if matches!((header.format, number), (Format::NetflowV9, 0 | 1) | (Format::Ipfix, 2 | 3)) {
                self.read_templates(session, header, number, bytes);
                has_templates = true;
            } else if number < FIRST_TEMPLATE {
                // The number is reserved.
            } else if session.is_outdated(header, number) {
                self.lose(Cause::NoTemplate, Loss { packets: 1, time: header.time..header.time });
            } else if let Some(counts) = self.read_records(session, header, number, bytes) {
                received.counts.flows += counts.flows;
                received.counts.options += counts.options;
            } else {
                received.is_counted = false;
                self.keep_waiting(session, Waiting { header: *header, template: number, bytes: bytes.into() });
            }
        }
        if has_templates && !session.waiting.is_empty() {
            self.catch_up(session);
        }
        received
    }

    /// Reads records whose template is flowseal's own.
    fn read_built_in(&mut self, session: &mut Session, header: &Header, template: &Template, bytes: &[u8]) -> Received {
        session.templates.entry(BUILT_IN_TEMPLATE).or_insert_with(|| {
            self.template_weight += weight(template);
            Known::new(template.clone(), 0)
        });
        let counts = self.read_records(session, header, BUILT_IN_TEMPLATE, bytes).unwrap_or_default();
        Received { header: *header, counts, is_counted: true }
    }

    fn read_sflow(&mut self, session: &mut Session, header: &Header, body: &[u8]) -> Received {
        let mut samples = std::mem::take(&mut self.samples);
        samples.clear();
        if rewrite(body, &mut samples).is_none() {
            self.note_damage(header.time..header.time);
        }
        let received = self.read_built_in(session, header, &SFLOW_RECORD, &samples);
        self.samples = samples;
        received
    }

    pub fn read_datagram(&mut self, session: &mut Session, header: &Header, body: &[u8]) {
        if session.numbering.is_restart(header) {
            session.options = Default::default();
            if header.exporter.is_some() {
                self.give_up(session, session.waiting.len());
                self.forget_templates(session, |_| true);
            }
        }

        let received = match header.format {
            Format::NetflowV5 => self.read_built_in(session, header, &V5_RECORD, body),
            Format::NetflowV9 | Format::Ipfix => self.read_sets(session, header, body),
            Format::Sflow => self.read_sflow(session, header, body),
        };

        session.numbering.follow(received);
        if session.waiting.is_empty()
            && let Some(loss) = session.numbering.check_unread()
        {
            self.lose(Cause::Hole, loss);
        }
        self.settle(session, header.time);
    }

    pub fn close(&mut self, mut session: Session) {
        self.settle(&mut session, i128::MAX);
        self.forget_templates(&mut session, |_| true);
    }
}
