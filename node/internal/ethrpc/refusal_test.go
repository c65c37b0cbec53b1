package ethrpc

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
)

type rpcFailure struct {
	Code    int             `json:"code"`
	Message string          `json:"message"`
	Data    json.RawMessage `json:"data,omitempty"`
}

func failing(code int, message, data string) rpcFailure {
	return rpcFailure{code, message, json.RawMessage(data)}
}

func callAnswered(t *testing.T, failure rpcFailure) ([]byte, error) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct {
			ID     int
			Method string
		}
		encoded, err := json.Marshal(failure)
		if err != nil || json.NewDecoder(r.Body).Decode(&request) != nil {
			t.Error("the request or its answer is not JSON")
		}
		outcome := map[string]string{"eth_chainId": `"result":"0x1"`, "eth_call": `"error":` + string(encoded)}[request.Method]
		_, _ = fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%d,%s}`, request.ID, outcome)
	}))
	defer server.Close()
	pool := NewPool(0)
	defer pool.Close()
	return Endpoints{pool, map[string]string{"1": server.URL}}.Call(t.Context(), "1", nil, []byte{1})
}

func TestAContractsOwnNoIsAnEmptyAnswer(t *testing.T) {
	for _, failure := range []rpcFailure{
		failing(3, "execution reverted", `"0x"`),
		failing(3, "execution reverted: out of gas, or a timeout", `"0x08c379a0"`),
		failing(3, "the wallet says no", `"0x08c379a0"`),
		failing(-32000, "Execution reverted", ""),
		failing(-32000, "invalid opcode: INVALID", ""),
		failing(-32000, "invalid jump destination", ""),
		failing(-32000, "stack underflow (0 <=> 2)", ""),
		failing(-32000, "stack limit reached 1024 (1023)", ""),
		failing(-32000, "return data out of bounds", ""),
		failing(-32000, "write protection", ""),
		failing(-32000, "Bad jump destination", ""),
		failing(-32003, "EVM error: InvalidFEOpcode", ""),
		failing(-32003, "EVM error: OpcodeNotFound", ""),
		failing(-32003, "EVM error: OutOfOffset", ""),
		failing(-32603, "EVM error InvalidJump", ""),
		failing(-32015, "VM execution error.", `"Reverted 0x7a933234"`),
		failing(-32015, "VM execution error", `"BadInstruction"`),
		failing(-32015, "VM execution error.", `"err: StackUnderflow (supplied gas 100000000)"`),
		failing(-32603, "Error: VM Exception while processing transaction: reverted with reason string 'timeout'", ""),
		failing(-32603, "Error: Transaction reverted without a reason string", ""),
		failing(-32603, "Internal error", `{"message":"execution reverted"}`),
		failing(-32603, "Internal error", `{"originalError":{"code":3,"message":"execution reverted"}}`),
	} {
		if answer, err := callAnswered(t, failure); err != nil || len(answer) > 0 {
			t.Errorf("%s %s gave %x, %v", failure.Message, failure.Data, answer, err)
		}
	}
}

func TestWhatDependsOnTheEndpointIsAFailure(t *testing.T) {
	for _, failure := range []rpcFailure{
		failing(3, "Failed to serialize transaction: toAddressIsNull", ""),
		failing(3, "server shutting down", `"0x"`),
		failing(3, "exceeds block gas limit", `"0x"`),
		failing(3, "invalid sender. can't start a transaction from a non-account", `"0x"`),
		failing(-32000, "out of gas", ""),
		failing(-32000, "execution aborted (timeout = 5s)", ""),
		failing(-32000, "missing trie node 5a1f (path )", ""),
		failing(-32000, "header not found", ""),
		failing(-32003, "EVM error: NotActivated", ""),
		failing(-32005, "too many reverted calls", ""),
		failing(-32015, "VM execution error", `"OutOfGas"`),
		failing(-32015, "VM execution error", ""),
		failing(-32603, "Error: Transaction reverted: contract call run out of gas and made the transaction revert", ""),
		failing(-32603, "Internal error", `{"revertReason":null}`),
	} {
		if _, err := callAnswered(t, failure); err == nil {
			t.Errorf("%s %s was taken for the contract's answer", failure.Message, failure.Data)
		}
	}
}
