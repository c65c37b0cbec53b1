package main

import "testing"

func TestAReleaseNamesItsOwnVersion(t *testing.T) {
	releaseVersion = "v9.8.7"
	t.Cleanup(func() { releaseVersion = "" })
	if got := thisBuild().Version; got != "v9.8.7" {
		t.Errorf("the version is %q", got)
	}
}
