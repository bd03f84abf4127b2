//! What the names in a query stand for: the stream, trusted tables, and the derived tables over them.

use std::collections::HashSet;
use std::sync::Arc;

use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{self, Expr, JoinConstraint, JoinOperator, SelectItem, TableFactor};

use crate::column::{Cell, ColumnType, Field, NameIndex, Quirk, find_name, same_name};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::Operation;
use crate::query::eval::plan::{Operand, Step};
use crate::query::eval::trusted::Trusted;
use crate::query::syntax::aggregates::{has_aggregate, is_aggregate};
use crate::query::syntax::clauses::{Block, names_of, refuse, require_short};
use crate::query::syntax::nodes::{both, column_name, enclosed, exact_identifier, parts_of, qualifier, rewrite};
use crate::query::syntax::parsing::words_of;
use crate::query::terms::{Binder, Joined};

const MOST_TABLES: usize = 32;

enum Columns {
    Stream,
    /// Each with what it stands for.
    Listed(Vec<(String, Expr)>),
}

struct Relation {
    names: Vec<Vec<String>>,
    columns: Columns,
    /// The names of those columns.
    index: Arc<NameIndex>,
    /// Columns that `USING` has made one with an earlier relation's.
    shared: Vec<String>,
}

/// The relations of one `FROM`.
#[derive(Default)]
pub(crate) struct Scope(Vec<Relation>);

/// The rows of a `FROM`, with every derived table taken apart.
#[derive(Default)]
pub(crate) struct Joins {
    /// What each row of the product must meet.
    pub conditions: Vec<Expr>,
    /// The position of each table that is left-joined, and on what.
    pub outer: Vec<(usize, Expr)>,
    pub streams: Vec<String>,
}

/// One of a query's columns.
#[derive(Clone)]
pub(crate) struct Item {
    pub expression: Expr,
    pub alias: Option<String>,
}

impl Item {
    pub fn name(&self) -> Option<&str> {
        self.alias.as_deref().or(column_name(&self.expression))
    }
}

fn named(name: &str) -> Expr {
    Expr::Identifier(name.into())
}

impl Relation {
    fn listed(names: Vec<Vec<String>>, columns: Vec<(String, Expr)>) -> Self {
        let index = Arc::new(NameIndex::of(columns.iter().map(|column| &column.0)));
        Self { names, columns: Columns::Listed(columns), index, shared: Vec::new() }
    }

    fn find(&self, name: &str) -> Vec<Expr> {
        let found = self.index.find(name);
        match &self.columns {
            Columns::Stream if found.is_empty() => Vec::new(),
            Columns::Stream => vec![named(name)],
            Columns::Listed(all) => found.iter().map(|&at| all[at].1.clone()).collect(),
        }
    }
}

impl Scope {
    /// Of a query over another, whose columns are `c0`, `c1` and so on.
    pub fn over(items: &[Item], alias: Option<&ast::TableAlias>) -> Self {
        let column = |(at, item): (usize, &Item)| {
            (item.name().map_or_else(|| item.expression.to_string(), String::from), named(&format!("c{at}")))
        };
        Self(vec![derived(items.iter().enumerate().map(column).collect(), alias)])
    }

    pub fn of(from: &[ast::TableWithJoins], binder: &mut Binder, joins: &mut Joins) -> Result<Self> {
        let mut scope = Self::default();
        from.iter().try_for_each(|tables| scope.add_all(tables, binder, joins))?;
        Ok(scope)
    }

    /// The stream's names, if it is all there is. Its expressions then need no rewriting.
    pub fn lone_stream(&self) -> Option<&[Vec<String>]> {
        match &self.0[..] {
            [] => Some(&[]),
            [Relation { names, columns: Columns::Stream, .. }] => Some(names),
            _ => None,
        }
    }

    fn add_all(&mut self, tables: &ast::TableWithJoins, binder: &mut Binder, joins: &mut Joins) -> Result<()> {
        use JoinOperator::{CrossJoin, Inner, Join, Left, LeftOuter, Right, RightOuter};
        let start = self.0.len();
        if let [ast::Join { relation, global: _, join_operator: Right(on) | RightOuter(on) }] = &tables.joins[..] {
            self.add(relation, binder, joins)?;
            self.join(start, &tables.relation, on, true, binder, joins)?;
            self.0[start..].rotate_right(1);
            return Ok(());
        }
        self.add(&tables.relation, binder, joins)?;
        tables.joins.iter().try_for_each(
            |join @ ast::Join { relation, global: _, join_operator }| match join_operator {
                Join(on) | Inner(on) | CrossJoin(on) => self.join(start, relation, on, false, binder, joins),
                Left(on) | LeftOuter(on) => self.join(start, relation, on, true, binder, joins),
                _ => Err(Error::query(format!(
                    "{} is not supported; write an inner join, or a left join from the stream",
                    quoted(join.to_string().trim())
                ))),
            },
        )
    }

    fn join(
        &mut self,
        start: usize,
        table: &TableFactor,
        on: &JoinConstraint,
        is_outer: bool,
        binder: &mut Binder,
        joins: &mut Joins,
    ) -> Result<()> {
        let (first, before, fields) =
            (self.0.len(), (binder.joined.len(), joins.streams.len(), joins.conditions.len()), binder.catalog.fields());
        self.add(table, binder, joins)?;
        let condition = match on {
            JoinConstraint::On(condition) => Some(self.resolve(condition, fields)?),
            JoinConstraint::None => None,
            JoinConstraint::Using(names) => names.iter().try_fold(None, |all, name| {
                let name = name.0.last().and_then(|part| part.as_ident()).map_or("", |part| &part.value);
                let side = |relations: &[Relation]| {
                    relations
                        .iter()
                        .flat_map(|relation| relation.find(name))
                        .next()
                        .map(|side| Box::new(enclosed(side)))
                        .ok_or_else(|| Error::query(format!("USING names {}, which one side lacks", quoted(name))))
                };
                let equal = Expr::BinaryOp {
                    left: side(&self.0[start..first])?,
                    op: ast::BinaryOperator::Eq,
                    right: side(&self.0[first..])?,
                };
                self.0[first..].iter_mut().for_each(|relation| relation.shared.push(name.into()));
                Ok::<_, Error>(Some(both(all, equal)))
            })?,
            JoinConstraint::Natural | JoinConstraint::UsingAlias(..) => {
                return Err(Error::query(
                    "NATURAL JOIN, and USING with an alias, are not supported; name the columns with ON",
                ));
            }
        };
        if !is_outer {
            joins.conditions.extend(condition);
            return Ok(());
        }
        if joins.streams.len() > before.1 && before.1 == 0 {
            return Err(Error::query(
                "an outer join keeps the rows of a table that no row of the stream meets, and no seal of the stream can count those; put the stream on the side that is kept",
            ));
        }
        refuse([("a left join with several tables at once", binder.joined.len() > before.0 + 1)])?;
        let condition = joins
            .conditions
            .split_off(before.2)
            .into_iter()
            .chain(condition)
            .reduce(|all, next| both(Some(all), next))
            .unwrap_or(Expr::value(ast::Value::Boolean(true)));
        // What a derived table computes is NULL where nothing was met, even if it needs no column.
        if let Columns::Listed(columns) = &mut self.0[first].columns {
            for (_, value) in columns.iter_mut().filter(|(_, value)| !matches!(value, Expr::Identifier(_))) {
                let met = ast::CaseWhen { condition: condition.clone(), result: value.clone() };
                *value = Expr::Case {
                    case_token: AttachedToken::empty(),
                    end_token: AttachedToken::empty(),
                    operand: None,
                    conditions: vec![met],
                    else_result: None,
                };
            }
        }
        joins.outer.push((before.0, condition));
        Ok(())
    }

    fn add(&mut self, table: &TableFactor, binder: &mut Binder, joins: &mut Joins) -> Result<()> {
        let relation = match table {
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.add_all(table_with_joins, binder, joins);
            }
            TableFactor::Derived { lateral: false, subquery, alias, sample: None } => {
                let block = Block::of((**subquery).clone())?;
                if block.reduces() {
                    return Err(Error::query(
                        "a subquery that groups or limits its rows cannot be joined; join inside it, or compute it first and give it with --table",
                    ));
                }
                let (inner, fields) = (Self::of(&block.from, binder, joins)?, binder.catalog.fields());
                let selected = inner.items(&block.items, fields, binder.dialect())?;
                joins.conditions.extend(
                    block
                        .filter
                        .map(|filter| {
                            inner.resolve(
                                &inner.without_aliases(&filter, &selected, fields, &|_| {
                                    binder.dialect() == Dialect::ClickHouse
                                })?,
                                fields,
                            )
                        })
                        .transpose()?,
                );
                let column = |item: &Item| {
                    Ok((item.name().unwrap_or_default().to_owned(), inner.resolve(&item.expression, fields)?))
                };
                derived(selected.iter().map(column).collect::<Result<_>>()?, alias.as_ref())
            }
            _ => {
                let (names, tables) = (names_of(table)?, binder.catalog.choices.tables);
                match tables.iter().find(|own| is_named(table, own.name())) {
                    Some(&table) => {
                        let alias = names.last().and_then(|name| name.last()).map_or("", |name| name);
                        let columns = binder.join_table(table, alias)?;
                        Relation::listed(names, columns)
                    }
                    None => {
                        joins.streams.push(table.to_string());
                        let index = binder.catalog.names.clone();
                        Relation { names, columns: Columns::Stream, index, shared: Vec::new() }
                    }
                }
            }
        };
        self.0.push(relation);
        Ok(())
    }

    /// What a name may stand for.
    fn find(&self, parts: &[&str]) -> Vec<Expr> {
        let inside = |relation: &Relation| {
            qualifier(&relation.names, parts).map(|count| relation.find(&parts[count..].join(".")))
        };
        let (qualified, whole) = (Vec::from_iter(self.0.iter().filter_map(inside).flatten()), parts.join("."));
        let unshared = self.0.iter().filter(|relation| !relation.shared.iter().any(|name| same_name(name, &whole)));
        if qualified.is_empty() { unshared.flat_map(|relation| relation.find(&whole)).collect() } else { qualified }
    }

    pub fn has(&self, name: &str) -> bool {
        !self.find(&[name]).is_empty()
    }

    /// With each name replaced by what it stands for.
    pub fn resolve(&self, expression: &Expr, fields: &[Field]) -> Result<Expr> {
        let mut length = 0;
        rewrite(expression, |node| {
            let Some(parts) = parts_of(node) else { return Ok(None) };
            match &self.find(&parts)[..] {
                [only] => {
                    length += only.to_string().len();
                    require_short(length).map(|()| Some(enclosed(only.clone())))
                }
                [] => match self.0.iter().find(|relation| matches!(relation.columns, Columns::Stream)) {
                    Some(stream) => Ok(Some(named(&parts[qualifier(&stream.names, &parts).unwrap_or(0)..].join(".")))),
                    None if find_name(fields.iter().map(|field| &field.name[..]), &parts.join(".")).is_empty() => {
                        Ok(None)
                    }
                    None => Err(Error::query(format!(
                        "{} is not among the columns of the subquery; select it there",
                        quoted(node.to_string())
                    ))),
                },
                _ => Err(Error::query(format!(
                    "{} is a column of several tables; put the table's name in front",
                    quoted(node.to_string())
                ))),
            }
        })
    }

    /// With the items for which aliases stand. A column goes before an alias, unless `prefers_alias` says so of its name.
    pub fn without_aliases(
        &self,
        expression: &Expr,
        items: &[Item],
        fields: &[Field],
        prefers_alias: &dyn Fn(&str) -> bool,
    ) -> Result<Expr> {
        let expanded = rewrite(expression, |node| match node {
            Expr::Function(call) if is_aggregate(call) => {
                let (mut is_root, plain) =
                    (true, Vec::from_iter(items.iter().filter(|item| !has_aggregate(&item.expression)).cloned()));
                rewrite(node, |inner| {
                    (!std::mem::take(&mut is_root))
                        .then(|| self.without_aliases(inner, &plain, fields, &|_| false))
                        .transpose()
                })
                .map(Some)
            }
            Expr::Identifier(name) if prefers_alias(&name.value) || !self.has(&name.value) => Ok(items
                .iter()
                .find(|item| item.alias.as_ref().is_some_and(|alias| same_name(alias, &name.value)))
                .map(|item| enclosed(item.expression.clone()))),
            _ => Ok(None),
        })?;
        require_short(expanded.to_string().len()).map(|()| expanded)
    }

    /// The `SELECT` list, with `*` and the aliases of earlier items written out.
    pub fn items(&self, list: &[SelectItem], fields: &[Field], dialect: Dialect) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        for item in list {
            let (expression, alias) = match item {
                SelectItem::UnnamedExpr(expression) => (expression, None),
                SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias.value.clone())),
                SelectItem::Wildcard(options) => {
                    items.extend(self.every_column(None, options, fields)?);
                    continue;
                }
                SelectItem::QualifiedWildcard(ast::SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
                    items.extend(self.every_column(Some(&table.to_string()), options, fields)?);
                    continue;
                }
                _ => {
                    return Err(Error::query(format!(
                        "{} cannot be selected; see docs/queries.md",
                        quoted(item.to_string())
                    )));
                }
            };
            items.push(Item {
                expression: self.without_aliases(expression, &items, fields, &|_| dialect == Dialect::ClickHouse)?,
                alias,
            });
        }
        Ok(items)
    }

    fn every_column(
        &self,
        table: Option<&str>,
        options: &ast::WildcardAdditionalOptions,
        fields: &[Field],
    ) -> Result<Vec<Item>> {
        let ast::WildcardAdditionalOptions {
            wildcard_token: _,
            opt_ilike,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename,
            opt_alias,
        } = options;
        refuse([(
            "this form of *",
            opt_ilike.is_some() || opt_replace.is_some() || opt_rename.is_some() || opt_alias.is_some(),
        )])?;
        let left_out = words_of(
            &(opt_exclude
                .iter()
                .map(ToString::to_string)
                .chain(opt_except.iter().map(ToString::to_string))
                .collect::<String>()),
        );
        let parents = fields.iter().filter(|field| field.quirk == Some(Quirk::Parent));
        let parents = HashSet::<&str>::from_iter(parents.map(|field| &field.name[..]));
        let is_parent = |name: &str| parents.contains(name);
        let mut items = Vec::new();
        for relation in self
            .0
            .iter()
            .filter(|relation| table.is_none_or(|table| qualifier(&relation.names, &[table, ""]).is_some()))
        {
            let names = match &relation.columns {
                Columns::Stream => {
                    Vec::from_iter(fields.iter().map(|field| &field.name).filter(|name| !is_parent(name)))
                }
                Columns::Listed(columns) => columns.iter().map(|column| &column.0).collect(),
            };
            let hidden = left_out.iter().skip(1).chain(relation.shared.iter().filter(|_| table.is_none()));
            for name in names.into_iter().filter(|name| !hidden.clone().any(|hidden| same_name(hidden, name))) {
                let is_member = name.split_once('.').is_some_and(|(parent, _)| is_parent(parent));
                let own =
                    relation.names.last().and_then(|name| name.last()).filter(|_| self.0.len() > 1).map(|own| &own[..]);
                let mut parts = Vec::from_iter(
                    own.into_iter()
                        .chain(name.splitn(if is_member { usize::MAX } else { 1 }, '.'))
                        .map(exact_identifier),
                );
                items.push(Item {
                    expression: if parts.len() == 1 {
                        Expr::Identifier(parts.remove(0))
                    } else {
                        Expr::CompoundIdentifier(parts)
                    },
                    alias: is_member.then(|| name.clone()),
                });
            }
        }
        if items.is_empty() {
            Err(Error::query("* stands for no column; name a table that FROM has"))
        } else {
            Ok(items)
        }
    }
}

fn derived(mut columns: Vec<(String, Expr)>, alias: Option<&ast::TableAlias>) -> Relation {
    columns
        .iter_mut()
        .zip(alias.iter().flat_map(|alias| &alias.columns))
        .for_each(|(column, renamed)| column.0.clone_from(&renamed.name.value));
    Relation::listed(Vec::from_iter(alias.map(|alias| vec![alias.name.value.clone()])), columns)
}

/// Whether `FROM` names this trusted table: with its schema or without, or by its file.
pub(crate) fn is_named(table: &TableFactor, wanted: &str) -> bool {
    let TableFactor::Table { name, args, .. } = table else { return false };
    let file =
        args.as_ref().and_then(|call| call.args.first()).map(|first| first.to_string().trim_matches('\'').to_owned());
    let last =
        file.or(name.0.last().and_then(|part| part.as_ident()).map(|part| part.value.clone())).unwrap_or_default();
    [&name.to_string()[..], &last, &std::path::Path::new(&last).file_stem().unwrap_or_default().to_string_lossy()]
        .iter()
        .any(|own| same_name(own, wanted))
}

impl<'a> Binder<'a, '_> {
    /// Gives each of its columns, and the name under which that is bound.
    fn join_table(&mut self, table: &'a dyn Trusted, name: &str) -> Result<Vec<(String, Expr)>> {
        if self.joined.len() == MOST_TABLES {
            return Err(Error::limit(format!("a query may join {MOST_TABLES} tables; join some beforehand")));
        }
        let mut alias = name.to_lowercase().replace('.', "_");
        while self.joined.iter().any(|joined| joined.alias == alias) {
            alias.push('_');
        }
        let step = Step {
            operation: Operation::Matches,
            operands: [const { Operand::Constant(Cell::Null) }; 3],
            kind: ColumnType::Integer,
            source: String::new(),
        };
        self.joined.push(Joined { table, alias: alias.clone(), matches: self.steps.len(), read: Default::default() });
        self.steps.push(step);
        let fields = table.fields()?.iter().filter(|field| field.quirk != Some(Quirk::Parent));
        for field in fields.clone() {
            let name = format!("{alias}.{}", field.name);
            self.catalog.joined.entry(name.clone()).or_insert(Field { name, ..field.clone() });
        }
        Ok(fields.map(|field| (field.name.clone(), named(&format!("{alias}.{}", field.name)))).collect())
    }
}
