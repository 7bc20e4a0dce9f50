//! Conditions, several keys, sessions and kept columns in SQL.

use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use walkstore::WriteOptions;

use crate::questions::random::{random_calls, random_log, random_parts};
use crate::sql::Db;
use crate::support::assert_mentions;

/// Asks random questions of `rounds` random logs, in sessions that `prepare` has set up.
pub(crate) async fn assert_all_agree(rounds: u64, prepare: impl Fn(&SessionContext)) {
    for seed in 0..rounds {
        let mut rng = Rng::with_seed(seed);
        let config =
            SessionConfig::new().with_target_partitions(rng.usize(1..5)).with_batch_size(rng.usize(1..20));
        let db = Db::with_config(config.with_repartition_file_min_size(1));
        prepare(&db.ctx);
        let (table, visits) = random_log(&mut rng);
        let layouts = [
            ("'$DIR/t/'", 6, true),
            ("'$DIR/t/'", 1, true),
            ("'$DIR/t/'", 4, false),
            (
                "(SELECT * EXCEPT (price), price + 0 AS price FROM '$DIR/t/' WHERE s <> 'z' OR s IS NULL)",
                4,
                true,
            ),
            ("m", 1, false),
        ];
        let (source, most_files, is_a_log) = layouts[seed as usize % layouts.len()];
        for part in random_parts(&mut rng, &table, most_files) {
            db.write("new.walk", &[part], &WriteOptions::new());
            let columns = rng.choose_multiple(["s", "item", "who", "price"], 2).join(",");
            let keys = if is_a_log { ", entity 'who', time 't'" } else { "" };
            db.rows(&format!(
                "COPY '$DIR/new.walk' TO '$DIR/t/' STORED AS WALK OPTIONS (columns '{columns}'{keys})"
            ))
            .await;
        }
        db.ctx.register_batch("m", table).unwrap();
        for call in random_calls(&mut rng, &visits, !is_a_log) {
            let sql = call.sql.replace("$SOURCE", source);
            let answer = db.run(&sql).await.unwrap_or_else(|error| panic!("seed {seed}: {sql}: {error}"));
            call.assert_answer(&answer, &format!("seed {seed}, {source}"));
        }
    }
}

#[tokio::test]
async fn every_argument_has_the_answer_of_brute_force() {
    assert_all_agree(std::env::var("WALKSTORE_LOGS").map_or(60, |rounds| rounds.parse().unwrap()), |_| {})
        .await;
}

async fn shop() -> Db {
    let db = Db::new();
    db.rows(
        "COPY (SELECT who, CAST(t AS TIMESTAMP) AS t, s, item, price, member FROM (VALUES
           (1, '2026-01-05 10:00:00', 'view', 'tea', 60, true), (1, '2026-01-05 10:01:00', 'view', 'jam', 5, true),
           (1, '2026-01-05 12:00:00', 'buy', 'jam', 5, true), (2, '2026-01-05 10:00:00', 'view', 'tea', 70, false),
           (2, '2026-01-05 10:05:00', 'buy', 'tea', NULL, false)) AS v(who, t, s, item, price, member))
         TO '$DIR/shop.walk' OPTIONS (entity 'who', time 't')",
    )
    .await;
    db.rows("CREATE EXTERNAL TABLE shop STORED AS WALK LOCATION '$DIR/shop.walk'").await;
    db
}

#[tokio::test]
async fn a_condition_is_any_boolean_expression() {
    let db = shop().await;
    for (steps, expected) in [
        ("member IS TRUE, buy", &["1 2"][..]),
        ("(member), buy", &["1 2"]),
        ("member, buy", &[]),
        ("CAST('true' AS BOOLEAN)", &[]),
        ("NOT shop.member, 'buy'", &["2 2"]),
        ("price > (SELECT avg(price) FROM shop), price IS NULL", &["1 1", "2 2"]),
        ("(SELECT count(*) FROM range(70, 99) WHERE value = price) > 0, 'buy'", &["2 2"]),
        ("item LIKE 'j%' AND t < now(), t > '2026-01-05 11:00:00'", &["1 2"]),
        ("1 = 1, 1 = 1, random() < 2", &["1 3", "2 2"]),
        ("lower('VIEW'), CAST(NULL AS BOOLEAN) OR price < 0", &["1 1", "2 1"]),
        ("CASE WHEN price <> 5 THEN 60 / (price - 5) END > 0", &["1 1"]),
    ] {
        let funnel = format!("SELECT who, reached FROM walk_funnel(shop, s, [{steps}]) ORDER BY 1");
        assert_eq!(db.rows(&funnel).await, expected, "{steps}");
    }
    let flags = "SELECT who, reached FROM walk_funnel(shop, member, [false, 1 = 2]) ORDER BY 1";
    assert_eq!(db.rows(flags).await, ["2 2"]);
}

#[tokio::test]
async fn a_source_has_the_types_that_its_branches_share() {
    let db = shop().await;
    let sources = [
        "SELECT CAST(1 AS INT) who, DATE '2026-01-05' t, 'view' s, 1 AS item
         UNION ALL SELECT 1, TIMESTAMP '2026-01-05 00:10:00', 'buy', 0.5
         UNION ALL SELECT 3000000000, TIMESTAMP '2026-01-05 00:20:00', 'view', 2",
        "SELECT who, arrow_cast(t, 'Timestamp(ms)') t, s, item FROM shop WHERE s = 'view'
         UNION ALL SELECT who, arrow_cast(t, 'Timestamp(µs)'), s, item FROM shop WHERE s = 'buy'",
        "SELECT who, t, CASE WHEN price = 5 THEN 'buy' ELSE s END s, CASE WHEN member THEN 1 ELSE 0.5 END item
         FROM shop LIMIT 9",
    ];
    let calls = [
        "walk_funnel($, 's', ['view', 'buy'], INTERVAL '1 hour', 'who', 't')",
        "walk_transitions($, 's', 'who', 't', keep => item)",
        "walk_runs($, 's', 'who', 't')",
        "walk_paths($, 's', 'who', 't')",
    ];
    for source in sources {
        db.rows(&format!("CREATE OR REPLACE TABLE settled AS {source}")).await;
        for call in calls {
            let ask = |name: &str| format!("SELECT * FROM {} ORDER BY 1, 2, 3", call.replace('$', name));
            let expected = db.rows(&ask("settled")).await;
            assert!(!expected.is_empty(), "{call} of {source}");
            assert_eq!(db.rows(&ask(&format!("({source})"))).await, expected, "{call} of {source}");
            let with = format!("WITH rows AS ({source}) {}", ask("rows"));
            assert_eq!(db.rows(&with).await, expected, "{call} of {source}");
        }
    }
}

#[tokio::test]
async fn a_list_of_keys_is_never_taken_for_none() {
    let db = shop().await;
    for by in ["[NULL]", "make_array()", "[]"] {
        assert!(db.run(&format!("SELECT * FROM walk_runs(shop, s, by => {by})")).await.is_err(), "{by}");
    }
}

#[tokio::test]
async fn conditions_and_further_keys_leave_a_log_unsorted() {
    let db = shop().await;
    let funnel = "SELECT item, session, reached
                  FROM walk_funnel('shop', 's', [s = 'view' AND price > 50, 'buy'], by => ['who', 'item'],
                                   gap => INTERVAL '30 minutes', keep => ['member'])
                  WHERE who = 2 AND item = 'tea' AND session = 1";
    assert_eq!(db.rows(funnel).await, ["tea 1 2"]);
    let plan = db.plan(funnel).await;
    assert_mentions(
        &plan,
        &["rows=merged", "steps=[condition 0, \"buy\"]", "price@4 > 50", "predicate=who@0 = 2"],
    );
    assert!(!plan.contains("member@") && !plan.contains("member,"), "{plan}");
}

#[tokio::test]
async fn new_columns_come_only_with_their_arguments() {
    let db = shop().await;
    for (arguments, expected) in [
        ("", "who reached times"),
        (", gap => NULL, keep => NULL", "who reached times"),
        (", by => [item, who], gap => '1 hour', keep => 'price'", "item who session reached times price"),
        (", by => NULL, gap => '1 hour'", "session reached times"),
    ] {
        let answer = db
            .ctx
            .sql(&format!("SELECT * FROM walk_funnel('shop', 's', ['view']{arguments})"))
            .await
            .unwrap();
        assert_eq!(
            Vec::from_iter(answer.schema().fields().iter().map(|field| field.name().as_str())).join(" "),
            expected
        );
    }
}

#[tokio::test]
async fn wrong_arguments_say_what_is_wrong() {
    let db = shop().await;
    let renamed = "(SELECT *, item AS reached FROM shop), 's', ['view']";
    for (call, parts) in [
        ("walk_funnel('shop', 's', [prize > 5])", &["prize", "price"][..]),
        ("walk_funnel('shop', 's', [sum(price) > 5])", &["cannot have an aggregate", "sum("]),
        ("walk_funnel('shop', 's', [lag(price) OVER () > 5])", &["cannot have a window function"]),
        ("walk_funnel('shop', 's', [price IN (SELECT 1)])", &["with a subquery", "a column of the source"]),
        ("walk_funnel('shop', 's', [price + 1])", &["a label or a condition", "Int64"]),
        ("walk_funnel('shop', 's', [[[['a']]]])", &["one or more labels"]),
        ("walk_funnel('shop', 's', ['view'], keep => ['nope'])", &["no column \"nope\""]),
        ("walk_funnel('shop', 's', ['view'], keep => ['who'])", &["two columns named \"who\""]),
        (&format!("walk_funnel({renamed}, keep => ['reached'])"), &["two columns named \"reached\""]),
        (&format!("walk_funnel({renamed}, by => ['who', 'reached'])"), &["two columns named \"reached\""]),
        ("walk_paths('shop', 's', keep => ['item', 'item'])", &["keep names the column \"item\" twice"]),
        ("walk_paths('shop', 's', by => ['who', 'nope'])", &["no column \"nope\""]),
        ("walk_paths('shop', 's', by => ['who', NULL])", &["has a NULL among its columns"]),
        ("walk_paths('shop', 's', by => [1])", &["by", "not a string"]),
        ("walk_paths('shop', 's', by => [])", &["by", "one or more"]),
        ("walk_paths('shop', 's', time => ['t', 'price'])", &["time must be the name of one column"]),
        ("walk_paths('shop', 's', gap => 30)", &["gap", "must be an interval"]),
        ("walk_paths('shop', 's', gap => INTERVAL '1 month')", &["gap", "months"]),
        ("walk_paths('shop', 's', time => NULL, gap => 1)", &["gap needs a time"]),
    ] {
        assert_mentions(db.run(&format!("SELECT * FROM {call}")).await.unwrap_err(), parts);
    }
}

#[tokio::test]
async fn funnels_and_patterns_take_any_number_of_values() {
    let db = Db::new();
    let rows = "SELECT value / 20 AS who, value AS t, value % 70000 AS n, 'n' || (value % 70000) AS s FROM range(140000)";
    db.rows(&format!("COPY ({rows}) TO '$DIR/t.walk' OPTIONS (entity 'who', time 't')")).await;
    for (call, expected) in [
        ("reached FROM walk_funnel('$DIR/t.walk', 'n', [69981, '69983', '069984'])", ["3499 2", "6999 2"]),
        (
            "states FROM walk_match('$DIR/t.walk', 's', 'n69998 .')",
            ["3499 [n69998, n69999]", "6999 [n69998, n69999]"],
        ),
    ] {
        assert_eq!(db.rows(&format!("SELECT who, {call} ORDER BY 1")).await, expected);
    }
}

#[tokio::test]
async fn a_program_can_call_a_function_with_expressions() {
    use datafusion::catalog::TableFunctionArgs;
    use datafusion::prelude::lit;

    let db = shop().await;
    let arguments = [lit("shop"), lit("s"), lit("view buy"), lit("item")];
    let function = db.ctx.table_function("walk_match").unwrap();
    let table = function
        .create_table_provider_with_args(TableFunctionArgs::new(&arguments, &db.ctx.state()))
        .unwrap();
    assert_eq!(db.ctx.read_table(table).unwrap().count().await.unwrap(), 2);
}
