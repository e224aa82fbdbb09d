-- The tags hold keys, which may be secrets. So a role other than the feed's owner sees a tag only
-- if it may read all of the table that wrote it, and may delete only what has been pruned.
DECLARE
  feed record;
  wanted record;
  grantee text;
BEGIN
  SELECT relnamespace, relnamespace::regnamespace::text AS schema, relowner::regrole AS owner,
    EXISTS (SELECT FROM pg_policy WHERE polrelid = own.oid AND polname = 'calb_read') AS has_policies,
    relrowsecurity
  INTO feed FROM pg_class own WHERE oid = to_regclass('calb_changes');

  IF pg_has_role(feed.owner, 'USAGE') AND NOT pg_is_in_recovery() THEN
    FOR wanted IN
      SELECT name, signature, replace(body, '@feed@', feed.schema) AS body FROM (VALUES
      -- The ids of the watches whose tables the role may read in full. A table that has its trigger
      -- from a parent is read through that parent.
      ('calb_open_watches', '(reader name) RETURNS text[]', $function$
      BEGIN RETURN ARRAY(
        SELECT watch[1] FROM pg_proc report
          JOIN pg_depend ON refclassid = 'pg_proc'::regclass AND refobjid = report.oid
            AND classid = 'pg_trigger'::regclass
          JOIN pg_trigger own ON own.oid = objid AND tgtype & 1 <> 0
          JOIN pg_class ON pg_class.oid = tgrelid
          JOIN pg_roles ON rolname = reader,
          regexp_matches(prosrc, '''([0-9a-f]{12}):''', 'g') watch
        WHERE proname ~ '^calb_[0-9a-f]{12}' AND strpos(prosrc, $$ @feed@.calb_changes$$) > 0
          AND NOT EXISTS (SELECT FROM pg_inherits JOIN pg_trigger above ON above.tgrelid = inhparent
            WHERE inhrelid = own.tgrelid AND above.tgfoid = report.oid)
        GROUP BY 1
        HAVING bool_and(has_table_privilege(reader, tgrelid, 'SELECT')
          AND has_schema_privilege(reader, relnamespace, 'USAGE')
          AND (NOT relrowsecurity OR rolsuper OR rolbypassrls
            OR pg_has_role(reader, relowner, 'USAGE') AND NOT relforcerowsecurity)));
      END $function$),
      -- A server must hear of every change. Of the other tables it gets the watch without the key.
      ('calb_read_changes',
        '(firsts xid8[], pasts xid8[], most int8) RETURNS SETOF text SECURITY DEFINER', $function$
      DECLARE
        reader name := coalesce(nullif(current_setting('role'), 'none'), session_user);
      BEGIN
        IF NOT has_table_privilege(reader, $$@feed@.calb_changes$$, 'SELECT') THEN
          RAISE insufficient_privilege USING MESSAGE = 'permission denied for table calb_changes';
        END IF;
        RETURN QUERY
        SELECT CASE WHEN watch = ANY((SELECT @feed@.calb_open_watches(reader))::text[])
          THEN tag ELSE watch END
        FROM unnest(firsts, pasts) ended (first, past), LATERAL (
          SELECT tag, split_part(tag, ':', 1) AS watch FROM @feed@.calb_changes
          WHERE xid >= first AND xid < past OFFSET 0) change
        LIMIT most;
      END $function$)
      ) functions (name, signature, body)
    LOOP
      IF NOT EXISTS (SELECT FROM pg_proc
        WHERE pronamespace = feed.relnamespace AND proname = wanted.name AND prosrc = wanted.body
      ) THEN
        EXECUTE format('CREATE OR REPLACE FUNCTION %s.%s%s LANGUAGE plpgsql STABLE
          SET search_path = pg_catalog, pg_temp AS %L',
          feed.schema, wanted.name, wanted.signature, wanted.body);
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s.%s TO PUBLIC', feed.schema, wanted.name);
      END IF;
      -- They follow the table to a new owner. Without the right to that, the owner can still start.
      BEGIN
        EXECUTE format('ALTER FUNCTION %s.%s OWNER TO %s', feed.schema, wanted.name, feed.owner);
      EXCEPTION WHEN insufficient_privilege THEN NULL;
      END;
    END LOOP;

    IF NOT feed.has_policies THEN
      EXECUTE format('CREATE POLICY calb_read ON calb_changes FOR SELECT USING (
        split_part(tag, '':'', 1) = ANY((SELECT %s.calb_open_watches(current_user))::text[]))',
        feed.schema);
      CREATE POLICY calb_report ON calb_changes FOR INSERT WITH CHECK (true);
      CREATE POLICY calb_prune ON calb_changes FOR DELETE USING (
        xid < (SELECT pg_snapshot_xmax(pruned) FROM calb_feed)
        AND pg_visible_in_snapshot(xid, (SELECT pruned FROM calb_feed)));

      -- Default privileges may let roles change the tables that were never meant to. A role that
      -- they only let read, as for backups, is left to the policy. So is one that may be in use: a
      -- login or a trigger has its rights, and the feed is not new.
      FOR grantee IN
        SELECT DISTINCT CASE WHEN own.grantee = 0 THEN 'PUBLIC' ELSE own.grantee::regrole::text END
        FROM pg_default_acl, aclexplode(defaclacl) own
        WHERE defaclobjtype = 'r' AND defaclnamespace IN (0, feed.relnamespace)
          AND own.grantee <> feed.owner AND privilege_type <> 'SELECT'
          AND (is_new_feed OR NOT EXISTS (
            SELECT FROM pg_roles used WHERE NOT pg_has_role(used.oid, feed.owner, 'USAGE')
              AND (used.oid IN (SELECT proowner FROM pg_proc WHERE proname ~ '^calb_[0-9a-f]{12}')
                OR rolcanlogin AND own.grantee <> 0)
              AND (own.grantee = 0 OR pg_has_role(used.oid, own.grantee, 'USAGE'))))
      LOOP
        EXECUTE format('REVOKE ALL ON calb_changes, calb_feed FROM %s CASCADE', grantee);
      END LOOP;
    END IF;
    IF NOT feed.relrowsecurity THEN
      ALTER TABLE calb_changes ENABLE ROW LEVEL SECURITY;
    END IF;
  END IF;
END;
