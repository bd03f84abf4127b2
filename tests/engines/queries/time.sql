SELECT extract(year FROM sold_at) AS v1, extract(month FROM due) AS v2, extract(day FROM due) AS v3, extract(hour FROM sold_at) AS v4, extract(minute FROM sold_at) AS v5, extract(second FROM sold_at) AS v6, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5, 6;
SELECT due + INTERVAL '1' MONTH AS v1, due - INTERVAL '90' DAY AS v2, sold_at + INTERVAL '1 hour' AS v3, due + units AS v4, due - 3 AS v5, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5;
SELECT date_trunc('week', sold_at) AS v1, date_trunc('quarter', sold_at) AS v2, CAST(sold_at AS DATE) AS v3, due > DATE '2024-01-31' + INTERVAL '1' YEAR AS v4, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4;
-- duckdb, postgres
SELECT extract(dow FROM due) AS v1, extract(isodow FROM due) AS v2, extract(doy FROM due) AS v3, extract(week FROM due) AS v4, extract(isoyear FROM due) AS v5, extract(quarter FROM due) AS v6, extract(epoch FROM sold_at) AS v7, date_part('decade', due) AS v8, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5, 6, 7, 8;
-- duckdb, postgres
SELECT sold_at AT TIME ZONE 'Europe/Paris' AS v1, date_trunc('day', sold_at AT TIME ZONE 'America/New_York') AT TIME ZONE 'America/New_York' AS v2, timezone('Asia/Kolkata', sold_at) AS v3, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3;
-- duckdb, postgres
SELECT sold_at + units * INTERVAL '1 minute' AS v1, sold_at - INTERVAL '1 year 2 months 3 days' AS v2, make_date(2024, 2, shop % 28 + 1) AS v3, to_timestamp(units * 86400) AS v4, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4;
-- duckdb
SELECT strftime(sold_at, '%Y-%m %a %B %-d %H:%M') AS v1, strptime(stamp, '%d/%m/%Y at %H.%M') AS v2, dayname(due) AS v3, monthname(due) AS v4, last_day(due) AS v5, year(due) AS v6, dayofweek(due) AS v7, epoch_ms(sold_at) AS v8, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5, 6, 7, 8;
-- duckdb
SELECT date_diff('day', due, CAST(sold_at AS DATE)) AS v1, date_diff('month', due, DATE '2024-05-17') AS v2, date_diff('hour', sold_at, TIMESTAMP '2024-05-17 10:20:00') AS v3, date_sub('month', due, DATE '2024-05-17') AS v4, date_diff('week', due, DATE '2024-05-17') AS v5, time_bucket(INTERVAL 3 MONTH, due) AS v6, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5, 6;
-- postgres
SELECT to_char(sold_at, 'YYYY-MM Dy Month FMDD HH24:MI "Q"Q') AS v1, to_timestamp(stamp, 'DD/MM/YYYY "at" HH24.MI') AS v2, date_trunc('day', sold_at, 'Australia/Sydney') AS v3, extract(epoch FROM sold_at - TIMESTAMP '2024-01-01 00:00:00') AS v4, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4;
-- clickhouse
SELECT toStartOfFiveMinutes(sold_at) AS v1, toStartOfHour(sold_at) AS v2, toStartOfDay(sold_at, 'Europe/Paris') AS v3, toStartOfWeek(due) AS v4, toMonday(due) AS v5, toStartOfMonth(sold_at) AS v6, toStartOfQuarter(due) AS v7, toStartOfYear(due) AS v8, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5, 6, 7, 8;
-- clickhouse
SELECT toStartOfInterval(sold_at, INTERVAL 7 MINUTE) AS v1, toStartOfInterval(sold_at, INTERVAL 5 HOUR) AS v2, toStartOfInterval(sold_at, INTERVAL 3 DAY) AS v3, toStartOfInterval(sold_at, INTERVAL 2 WEEK) AS v4, toStartOfInterval(sold_at, toIntervalSecond(90)) AS v5, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5;
-- clickhouse
SELECT toYYYYMM(sold_at) AS v1, toYYYYMMDD(due) AS v2, toDayOfWeek(due) AS v3, toWeek(due) AS v4, toISOWeek(due) AS v5, toHour(toTimeZone(sold_at, 'Asia/Kolkata')) AS v6, toDate(sold_at, 'Pacific/Auckland') AS v7, toUnixTimestamp(sold_at) AS v8, toDateTime(1700000000 + units) AS v9, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9;
-- clickhouse
SELECT formatDateTime(sold_at, '%F %H:%i %M') AS v1, parseDateTime(stamp, '%d/%m/%Y at %H.%i') AS v2, addMonths(due, 13) AS v3, subtractHours(sold_at, 5) AS v4, dateDiff('month', due, toDate('2024-05-17')) AS v5, dateDiff('week', due, toDate('2024-05-17')) AS v6, COUNT(*) AS n FROM sales GROUP BY 1, 2, 3, 4, 5, 6;
-- duckdb, postgres
SELECT due - (due - 3) AS v1, COUNT(*) AS n FROM sales GROUP BY 1;
-- clickhouse
SELECT extract(hour FROM toTimeZone(sold_at, 'Asia/Tokyo')) AS a, CAST(toTimeZone(sold_at, 'Asia/Tokyo') AS Nullable(Date)) AS b, toLastDayOfMonth(toTimeZone(sold_at, 'Asia/Tokyo')) AS c, addDays(toTimeZone(sold_at, 'Europe/Oslo'), 90) AS d, toHour(toTimeZone(sold_at, 'Europe/Oslo') + INTERVAL 48 HOUR) AS e, toStartOfDay(due, 'Europe/Oslo') AS f, toDate(toUnixTimestamp(sold_at), 'Asia/Tokyo') AS g, COUNT(*) AS n FROM sales GROUP BY a, b, c, d, e, f, g;
-- clickhouse
SELECT toStartOfHour(toDateTime(1730608200 + units * 300), 'America/New_York') AS hour, COUNT(*) AS n FROM sales GROUP BY hour;
-- postgres
SELECT date_trunc('hour', to_timestamp(1730608200 + units * 300), 'America/New_York') AS hour, COUNT(*) AS n FROM sales GROUP BY 1;
-- clickhouse
SELECT toDate(toStartOfWeek(toTimeZone(sold_at, 'America/New_York')) + INTERVAL 1 HOUR) AS a, toTimeZone(sold_at, 'Europe/Oslo') + INTERVAL '14400 minute' AS b, COUNT(*) AS n FROM sales GROUP BY a, b;
