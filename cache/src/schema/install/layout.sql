-- Fills in the function of a named table, from the columns that the table has now. Its keys are
-- the columns of primary, unique and foreign keys, and the first of any other ordinary index.
WITH candidate AS (
  SELECT attnum, attname, coalesce(nullif(typbasetype, 0), atttypid) = ANY(
      '{int2,int4,int8,text,varchar,uuid}'::regtype[]::oid[]) AND (
    EXISTS (SELECT FROM pg_constraint
      WHERE conrelid = attrelid AND contype = 'f' AND attnum = ANY(conkey))
    OR EXISTS (SELECT FROM pg_index JOIN pg_class own ON own.oid = indexrelid
        JOIN pg_am ON pg_am.oid = relam AND amname IN ('btree', 'hash')
      WHERE indrelid = attrelid AND (attnum = indkey[0]
        OR indisunique AND attnum = ANY((indkey::int2[])[0:indnkeyatts - 1])))) AS is_key
  FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
  -- A name with one of these signs could end the quotes around the function, or be filled in too.
  WHERE attrelid = target.id AND attnum > 0 AND NOT attisdropped AND attgenerated <> 'v'
    AND attname !~ '[$@]'
), compared AS (
  -- A function can take at most 100 arguments.
  SELECT attname, row_number() OVER in_order AS place, is_key AND row_number() OVER in_order <= 16 AS is_key,
    -- quote_ident leaves the words bare that only PL/pgSQL reserves, such as "by".
    '"' || replace(attname, '"', '""') || '"' AS quoted
  FROM candidate WINDOW in_order AS (ORDER BY is_key DESC, attnum) ORDER BY place LIMIT 64
)
SELECT
  concat_ws(' ', count(*) FILTER (WHERE is_key),
    string_agg(encode(convert_to(attname, 'UTF8'), 'hex'), ' ' ORDER BY place)) AS columns,
  concat(string_agg(format(
    'pg_catalog.record_image_ne(ROW(OLD.%1$s), ROW(NEW.%1$s)), ', quoted), '' ORDER BY place)) AS changes,
  concat(string_agg(format(
    ', pg_catalog.encode(pg_catalog.substr(pg_catalog.sha256(pg_catalog.convert_to('
      'pg_catalog.concat(@row@.%s), ''UTF8'')), 1, 6), ''hex'')', quoted),
    '' ORDER BY place) FILTER (WHERE is_key)) AS keys,
  concat(string_agg('f', '') FILTER (WHERE is_key)) AS same_keys
INTO layout FROM compared;

layout_id := left(encode(sha256(convert_to(layout.columns, 'UTF8')), 'hex'), 8);
FOR blank IN SELECT * FROM (VALUES
  ('@layout@', layout_id), ('@columns@', layout.columns), ('@changes@', layout.changes),
  ('@new_keys@', replace(layout.keys, '@row@', 'NEW')), ('@same_keys@', layout.same_keys),
  ('@old_keys@', replace(layout.keys, '@row@', 'OLD'))) blanks (name, filling)
LOOP
  watch.definition := replace(watch.definition, blank.name, blank.filling);
END LOOP;

-- An earlier install has seen other columns. Its function is still right, so we need not insist.
FOR report IN
  SELECT tgfoid::regprocedure AS id FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
  WHERE tgrelid = target.id AND starts_with(tgname, watch.name) AND strpos(prosrc, into_feed) > 0
    AND strpos(prosrc, '-- layout ' || layout_id) = 0 AND NOT pg_is_in_recovery()
LOOP
  BEGIN
    EXECUTE format('CREATE OR REPLACE FUNCTION %s %s',
      report.id, replace(watch.definition, '@feed@', feed));
  EXCEPTION WHEN insufficient_privilege THEN NULL;
  END;
END LOOP;
