DECLARE
  feed text;
  into_feed text;
  watch record;
  target record;
  member record;
  missing text;
  own_name text;
  disabled text;
  report record;
  events text;
  layout record;
  layout_id text;
  blank record;
BEGIN
  SELECT relnamespace::regnamespace::text INTO feed
  FROM pg_class WHERE oid = to_regclass('calb_changes');
  into_feed := 'INTO ' || feed || '.calb_changes';

  FOR watch IN
    SELECT * FROM (VALUES (NULL, NULL, NULL::text[], false, false, NULL)@watches@
    ) declared (name, table_name, columns, updates_only, is_same_for_everyone, definition)
    WHERE name IS NOT NULL
  LOOP
    SELECT *, oid::regclass AS id INTO target FROM pg_class WHERE oid = watch.table_name::regclass;
    SELECT wanted INTO missing FROM unnest(watch.columns) wanted WHERE NOT EXISTS (
      SELECT FROM pg_attribute WHERE attrelid = target.id AND attname = wanted);
    IF FOUND THEN
      RAISE undefined_column USING MESSAGE = format(
        '%s has no column %s; its columns are %s', target.id, missing,
        (SELECT string_agg(attname, ', ' ORDER BY attnum) FROM pg_attribute
          WHERE attrelid = target.id AND attnum > 0 AND NOT attisdropped));
    END IF;

    -- These are not cached. Triggers would only slow their writes.
    CONTINUE WHEN target.relkind NOT IN ('r', 'p') OR target.relpersistence = 't';
    CONTINUE WHEN target.relrowsecurity AND NOT watch.is_same_for_everyone;

    IF strpos(watch.definition, '@layout@') > 0 THEN
      @fill_in_layout@
    END IF;

    SELECT tgname AS name, tgfoid::regprocedure AS id, proowner INTO report
    FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
    WHERE tgrelid = target.id AND starts_with(tgname, watch.name) AND tgtype & 1 <> 0
      AND strpos(prosrc, into_feed) > 0;
    IF NOT FOUND THEN
      -- An application with another search path may have a feed of its own, under the usual name.
      own_name := watch.name;
      IF EXISTS (
        SELECT FROM pg_proc WHERE proname = own_name AND strpos(prosrc, into_feed) = 0 AND (
          pronamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema)
          OR oid IN (SELECT tgfoid FROM pg_trigger WHERE tgrelid = target.id))
      ) THEN
        own_name := own_name || '_' || left(encode(sha256(convert_to(feed, 'UTF8')), 'hex'), 8);
      END IF;
      EXECUTE format('CREATE OR REPLACE FUNCTION %I() %s',
        own_name, replace(watch.definition, '@feed@', feed));
      SELECT proname AS name, oid::regprocedure AS id, proowner INTO report FROM pg_proc
      WHERE oid = format('%I.%I()', current_schema, own_name)::regprocedure;
      -- Whoever may call it could put it on a table of their own, and so write to the feed.
      EXECUTE format('REVOKE ALL ON FUNCTION %s FROM %s', report.id, concat_ws(', ', 'PUBLIC', (
        SELECT string_agg(grantee::regrole::text, ', ') FROM pg_proc, aclexplode(proacl)
        WHERE oid = report.id AND grantee NOT IN (0, proowner))));
    END IF;

    -- A new partition gets a copy of the trigger, which takes this right.
    IF target.relkind = 'p' AND NOT has_function_privilege(target.relowner, report.id, 'EXECUTE')
      AND pg_has_role(report.proowner, 'USAGE') AND NOT pg_is_in_recovery()
    THEN
      EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', report.id, target.relowner::regrole);
    END IF;

    -- An update that moves a row to another partition fires as a delete and an insert.
    events := 'INSERT OR UPDATE OR DELETE';
    IF watch.updates_only AND target.relkind = 'r' AND NOT target.relispartition THEN
      events := 'UPDATE';
    END IF;

    -- Parents come first, since a partition gets its trigger from its parent.
    FOR member IN
      WITH RECURSIVE family (id, depth) AS (
        SELECT target.id::oid, 0
        UNION SELECT inhrelid, depth + 1 FROM family JOIN pg_inherits ON inhparent = id)
      SELECT id::regclass FROM family JOIN pg_class ON oid = id
      WHERE relkind IN ('r', 'p') AND relpersistence <> 't' ORDER BY depth
    LOOP
      IF NOT EXISTS (
        SELECT FROM pg_trigger WHERE tgrelid = member.id AND tgname = report.name
          AND tgfoid = report.id AND (events = 'UPDATE' OR tgtype & 4 <> 0)
      ) THEN
        -- It fires for each row, since a trigger for each statement costs more on the usual write of
        -- one row. It has no UPDATE OF, which misses a column that a BEFORE trigger has changed.
        EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s FOR EACH ROW EXECUTE FUNCTION %s',
          report.name, events, member.id, report.id);
      END IF;
      -- ALWAYS makes them fire for logical replication too.
      FOR disabled IN
        SELECT tgname FROM pg_trigger
        WHERE tgrelid = member.id AND tgfoid = report.id AND tgenabled <> 'A'
      LOOP
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', member.id, disabled);
      END LOOP;
    END LOOP;
  END LOOP;
END;
