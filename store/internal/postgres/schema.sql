-- One statement, so that it is atomic, and a replica that freezes cannot stop halfway with the lock.
DO $$
BEGIN
	PERFORM pg_advisory_xact_lock(hashtext('cacaonode'));
	IF EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'cacaonode_schema') THEN
		RETURN;
	END IF;
	CREATE TABLE cacaonode_schema (version integer NOT NULL);
	INSERT INTO cacaonode_schema VALUES (1);

	-- The same keys and values as in Badger.
	CREATE TABLE cacaonode_entries (key bytea PRIMARY KEY, value bytea NOT NULL);

	-- One row, which each commit replaces.
	CREATE TABLE cacaonode_head (commits bigint NOT NULL, totals bytea NOT NULL, place bigint NOT NULL, stamp bigint NOT NULL);
	INSERT INTO cacaonode_head VALUES (0, '{}', 0, 0);

	-- What the latest commits changed of the revocations. A stamp is random, and tells two histories apart.
	CREATE TABLE cacaonode_feed (place bigint PRIMARY KEY, stamp bigint NOT NULL, changes bytea NOT NULL);
	INSERT INTO cacaonode_feed VALUES (0, 0, '');

	-- What was stored while a collection runs.
	CREATE TABLE cacaonode_spared (cid bytea NOT NULL);

	CREATE TABLE cacaonode_nonces (kind text COLLATE "C", key bytea, second bigint NOT NULL, PRIMARY KEY (kind, key));
	CREATE INDEX ON cacaonode_nonces (kind, second);
	-- The latest second whose nonces may have been forgotten.
	CREATE TABLE cacaonode_nonce_floors (kind text COLLATE "C" PRIMARY KEY, second bigint NOT NULL);
	-- One row, once a login has begun.
	CREATE TABLE cacaonode_secret (is_only boolean PRIMARY KEY, secret bytea NOT NULL);

	-- Without these, a publication of all tables would stop updates and deletions in those that have no key.
	ALTER TABLE cacaonode_schema REPLICA IDENTITY FULL;
	ALTER TABLE cacaonode_head REPLICA IDENTITY FULL;
	ALTER TABLE cacaonode_spared REPLICA IDENTITY FULL;

	-- When the store was made, in milliseconds. See identity.go.
	INSERT INTO cacaonode_entries VALUES ('made', convert_to(floor(extract(epoch FROM now()) * 1000)::text, 'UTF8'));
END $$
